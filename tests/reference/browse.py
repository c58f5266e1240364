#!/usr/bin/env python3
"""Opens a page in headless Chromium, and prints as JSON what it requested, complained of and drew."""

import json
import sys
from pathlib import Path

import chromium

DRAWN = "[...document.querySelectorAll('svg')].filter(svg => svg.getBBox().height > 50).length"

url = Path(sys.argv[1]).resolve().as_uri()
with chromium.opened() as browser:
    browser.visit(url)
    charts = browser.evaluate(DRAWN)

others = [request for request in browser.requests() if request != url]
print(json.dumps({"requests": others, "complaints": browser.complaints(), "charts": charts}))
