"""`pilotage schema`. It lives here because only this package may import every format."""

import argparse
import json
from typing import Any

import msgspec

from agent.config import AgentConfig
from pilotage.mission import Mission
from sim.faults.scenario import Scenario

FORMATS: dict[str, type[msgspec.Struct]] = {"mission": Mission, "agent": AgentConfig, "faults": Scenario}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=FORMATS, help="which file")


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(schema_of(arguments.kind), indent=1))
    return 0


def schema_of(kind: str) -> dict[str, Any]:
    schema = _with_loose_text(msgspec.json.schema(FORMATS[kind]))
    for definition in schema["$defs"].values():
        if "properties" in definition:
            definition["additionalProperties"] = False
    if kind == "mission":
        fields = schema["$defs"]["Mission"]["properties"]
        for table in ("robots", "targets", "sites"):
            fields[table] = {"anyOf": [fields[table], {"type": "string", "description": "a CSV file"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _with_loose_text(part: Any) -> Any:
    """An editor takes 007 for a number and no for false, where we read both as text."""
    if isinstance(part, list | tuple):
        return [_with_loose_text(item) for item in part]
    if not isinstance(part, dict):
        return part
    loose = {"type": ["string", "number", "boolean"]} if part.get("type") == "string" else {}
    return {key: _with_loose_text(value) for key, value in part.items()} | loose
