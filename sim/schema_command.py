"""`pilotage schema`. It lives here because only this package may import every format."""

import argparse
import json
from typing import Any

import msgspec

from agent.config import AgentConfig
from pilotage.mission import Mission
from sim.scenario import Scenario

FORMATS: dict[str, type[msgspec.Struct]] = {"mission": Mission, "agent": AgentConfig, "faults": Scenario}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=FORMATS, help="which file")


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(schema_of(arguments.kind), indent=1))
    return 0


def schema_of(kind: str) -> dict[str, Any]:
    schema = msgspec.json.schema(FORMATS[kind])
    for definition in schema["$defs"].values():
        if "properties" in definition:
            definition["additionalProperties"] = False
        if name := definition.get("properties", {}).get("name"):
            name["type"] = ["string", "number", "boolean"]  # An editor reads 007 and no as these; we read them as text.
    if kind == "mission":
        fields = schema["$defs"]["Mission"]["properties"]
        for table in ("robots", "targets", "sites"):
            fields[table] = {"anyOf": [fields[table], {"type": "string", "description": "a CSV file"}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
