"""Benchmark missions, and the independent check of their plans. Both come from the reference data folder."""

import csv
import functools
import importlib.util
import json
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from pilotage import Mission, Plan, save_plan

SHARED = Path(os.environ.get("PILOTAGE_SHARED", Path(__file__).resolve().parents[2] / "shared"))


@dataclass
class Instance:
    name: str
    fields: dict[str, Any]
    known_cost: float = math.nan
    row: dict[str, str] = field(default_factory=dict)

    @functools.cached_property
    def mission(self) -> Mission:
        return msgspec.convert(self.fields, Mission)

    def check(self, plan: Plan) -> None:
        with tempfile.TemporaryDirectory() as folder:
            mission_path, plan_path = Path(folder, "mission.json"), Path(folder, "plan.json")
            mission_path.write_text(json.dumps(self.fields))
            save_plan(plan, plan_path)
            if faults := reference_tool("check_plan").check(mission_path, plan_path)[0]:
                sys.exit(f"{self.name}: invalid plan: {faults[:3]}")


@functools.cache
def reference_tool(name: str) -> ModuleType:
    """A script of the reference data folder, which shares no code with the planner."""
    path = SHARED / "tools" / f"{name}.py"
    if not path.exists():
        sys.exit(f"{path} is missing; set PILOTAGE_SHARED to the reference data folder")
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _rows(path: str) -> list[dict[str, str]]:
    reference_tool("make_mission")
    with (SHARED / path).open() as file:
        return list(csv.DictReader(file))


def paper() -> Iterator[Instance]:
    for row in _rows("missions/paper_optima.csv"):
        fields = reference_tool("make_mission").paper(row["vertices"], row["robots"], row["seed"])
        yield Instance(fields["name"], fields, math.inf if row["cost"] == "infeasible" else float(row["cost"]), row)


def published(*ranges_m: int) -> Iterator[Instance]:
    for row in _rows("data/published/results.csv"):
        if int(row["range_m"]) in ranges_m:
            path = SHARED / "data" / "published" / row["instance"]
            fields = reference_tool("make_mission").published(path, row["range_m"], row["segment_m"])
            yield Instance(f"{row['instance']}/{row['range_m']}", fields, float(row["cost"]), row)


def large(targets: int, robots: int, seed: int = 0) -> Instance:
    fields = reference_tool("make_mission").large(targets, robots, seed)
    return Instance(fields["name"], fields)


def tsplib() -> Iterator[Instance]:
    for row in _rows("data/tsplib/optima.csv"):
        if row["edge_weight_type"] == "EUC_2D":
            fields = reference_tool("make_mission").tsplib(SHARED / "data" / "tsplib" / f"{row['name']}.tsp")
            yield Instance(row["name"], fields, float(row["optimal_length"]), row)
