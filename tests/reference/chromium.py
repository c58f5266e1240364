"""Drives one page of headless Chromium, over its DevTools protocol."""

import base64
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from tempfile import TemporaryDirectory

FLAGS = "headless remote-debugging-pipe disable-gpu disable-quic no-first-run disable-background-networking"
FLAGS += " disable-component-update disable-sync" + (" no-sandbox" if os.geteuid() == 0 else "")
KEY_CODES = {"Tab": 9, "Enter": 13, "End": 35, "Home": 36, "ArrowLeft": 37, "ArrowRight": 39}
PATIENCE_S = 240


class Browser:
    def __init__(self, profile):
        flags = [f"--{flag}" for flag in FLAGS.split()] + [f"--user-data-dir={profile}"]
        # The protocol goes through descriptors 3 and 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.events = []
        self.page = {}

    def receive(self):
        text = bytearray()
        while (byte := self.process.stdout.read(1)) != b"\0":
            text += byte or sys.exit("Chromium is missing, or ended early")
        return json.loads(text)

    def call(self, method, **params):
        self.process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params, **self.page}).encode() + b"\0"
        )
        self.process.stdin.flush()
        while "id" not in (message := self.receive()):
            self.events.append(message)
        return message["result"]

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, expression):
        deadline = time.monotonic() + PATIENCE_S
        while not (value := self.evaluate(expression)):
            assert time.monotonic() < deadline, (expression, self.complaints())
            time.sleep(0.05)
        return value

    def visit(self, url):
        self.call("Page.navigate", url=url)
        self.wait_for("location.href != 'about:blank' && document.readyState == 'complete'")

    def focus(self, selector):
        self.evaluate(f"document.querySelector({json.dumps(selector)}).focus()")

    def press(self, key):
        typed = {"text": "\r"} if key == "Enter" else {}
        self.call("Input.dispatchKeyEvent", type="keyDown", key=key, windowsVirtualKeyCode=KEY_CODES[key], **typed)
        self.call("Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=KEY_CODES[key])

    def type_over(self, selector, text):
        self.focus(selector)
        self.evaluate("document.activeElement.select()")
        self.call("Input.insertText", text=text)

    def text_of(self, selector):
        return self.evaluate(f"document.querySelector({json.dumps(selector)}).textContent")

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def complaints(self):
        return self.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")

    def requests(self):
        urls = (request["request"]["url"] for request in self.seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]


@contextmanager
def opened():
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        browser = Browser(profile)
        try:
            target = browser.call("Target.createTarget", url="")
            browser.page = browser.call("Target.attachToTarget", flatten=True, **target)
            for domain in ["Network", "Log", "Runtime", "Page"]:
                browser.call(f"{domain}.enable")
            browser.call(
                "Emulation.setDeviceMetricsOverride", width=1280, height=960, deviceScaleFactor=1, mobile=False
            )
            yield browser
        finally:
            browser.page = {}
            browser.call("Browser.close")
            browser.process.wait()
