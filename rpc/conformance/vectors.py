"""Checks that an OpenAPI document's schema takes the test vectors, which have every action."""

import json
import sys
from pathlib import Path

from jsonschema_rs import Draft202012Validator

document, vectors = (json.loads(Path(path).read_text()) for path in sys.argv[1:])
schema = {"$ref": "#/components/schemas/Transaction", "components": document["components"]}
for case in vectors["cases"]:
    Draft202012Validator(schema).validate(case["transaction"])
actions = {action["title"] for action in document["components"]["schemas"]["Action"]["oneOf"]}
assert actions == {case["transaction"]["action"]["type"] for case in vectors["cases"]}
