"""Holds the TOML files that are named to the JSON Schema on standard input."""

import json
import sys
import tomllib
from pathlib import Path

import jsonschema

schema = json.load(sys.stdin)
for name in sys.argv[1:]:
    jsonschema.validate(tomllib.loads(Path(name).read_text()), schema)
