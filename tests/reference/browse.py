#!/usr/bin/env python3
"""Opens a page in headless Chromium, and prints as JSON what it requested, complained of and drew."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

FLAGS = "headless remote-debugging-pipe disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync" + (" no-sandbox" if os.geteuid() == 0 else "")
DRAWN = "[...document.querySelectorAll('svg')].filter(svg => svg.getBBox().height > 50).length"


class Browser:
    def __init__(self, profile):
        flags = [f"--{flag}" for flag in FLAGS.split()] + [f"--user-data-dir={profile}"]
        # The protocol goes through descriptors 3 and 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.events = []
        self.page = {}

    def wait_for(self, wanted):
        while True:
            text = b""
            while (byte := self.process.stdout.read(1)) != b"\0":
                text += byte or sys.exit("Chromium is missing, or ended early")
            self.events.append(message := json.loads(text))
            if wanted(message):
                return message

    def call(self, method, **params):
        self.process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params, **self.page}).encode() + b"\0"
        )
        self.process.stdin.flush()
        return self.wait_for(lambda message: "id" in message)["result"]

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]


url = Path(sys.argv[1]).resolve().as_uri()
with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
    browser = Browser(profile)
    browser.page = browser.call("Target.attachToTarget", flatten=True, **browser.call("Target.createTarget", url=""))
    for domain in ["Network", "Log", "Runtime", "Page"]:
        browser.call(f"{domain}.enable")
    browser.call("Page.navigate", url=url)
    loaded = (
        "new Promise(done => (function poll() { document.readyState == 'complete' ? done() : setTimeout(poll) })())"
    )
    browser.call("Runtime.evaluate", expression=loaded, awaitPromise=True)
    charts = browser.call("Runtime.evaluate", expression=DRAWN)["result"]["value"]
    browser.page = {}
    browser.call("Browser.close")
    browser.process.wait()

requests = [request["request"]["url"] for request in browser.seen("Network.requestWillBeSent")]
complaints = browser.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
others = [request for request in requests if request != url and not request.startswith("data:")]
print(json.dumps({"requests": others, "complaints": complaints, "charts": charts}))
