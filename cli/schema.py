"""`pilotage schema`."""

import argparse
import json
from typing import Any

import msgspec

from agent.config import AgentConfig
from pilotage.io.json_schema import json_schema
from pilotage.mission import Mission
from sim.faults.scenario import Scenario

FORMATS: dict[str, type[msgspec.Struct]] = {"mission": Mission, "agent": AgentConfig, "faults": Scenario}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=FORMATS, help="which file")


def run(arguments: argparse.Namespace) -> int:
    print(json.dumps(schema_of(arguments.kind), indent=1))
    return 0


def schema_of(kind: str) -> dict[str, Any]:
    return json_schema(FORMATS[kind], tables=("robots", "targets", "sites") if kind == "mission" else ())
