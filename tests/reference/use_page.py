#!/usr/bin/env python3
"""Uses the page of `restow serve` by keyboard, and prints as JSON what it showed.

Its arguments are the command `restow`, and an experiment whose second line is `seeds = 3`.
"""

import json
import subprocess
import sys
from pathlib import Path

import chromium


def figures(browser):
    return browser.evaluate("[...document.querySelectorAll('.figures')].map(side => side.textContent)")


def edit_and_run(browser, experiment):
    browser.wait_for("document.querySelector('#checked').textContent.includes('valid')")
    browser.type_over("#text", experiment.replace("seeds = 3", "seds = 3"))
    fault = browser.wait_for("document.querySelector('#checked.problem')?.textContent")
    browser.type_over("#text", experiment)
    browser.type_over("#name", "<img src=missing.png>")
    browser.press("Tab")
    browser.press("Enter")
    answer = browser.wait_for("document.querySelector('#answer').textContent")
    return {"fault": fault, "title": browser.text_of("#title"), "answer": answer}


def play_back(browser):
    browser.wait_for("!document.querySelector('#playback').hidden")
    shown = {"start": figures(browser)}
    browser.focus("#play")
    browser.press("Enter")
    browser.wait_for("document.querySelector('#clock').value > 10")
    browser.press("Enter")
    browser.press("Tab")
    browser.press("End")
    browser.focus(".side canvas")
    browser.press("ArrowRight")
    browser.press("ArrowRight")
    return shown | {"end": figures(browser), "host": browser.text_of(".side .host")}


restow, experiment = sys.argv[1:]
with subprocess.Popen([restow, "serve", "--root", "root", "--port", "0"], stdout=subprocess.PIPE, text=True) as service:
    try:
        link = next(line for line in service.stdout if "#token=" in line).split()[-1]
        with chromium.opened() as browser:
            browser.visit(link)
            shown = edit_and_run(browser, Path(experiment).read_text()) | play_back(browser)
    finally:
        service.kill()

elsewhere = [url for url in browser.requests() if not url.startswith(link.partition("#")[0])]
print(json.dumps(shown | {"elsewhere": elsewhere, "complaints": browser.complaints()}))
