"""No mission that the schema allows ends in a traceback. Set PILOTAGE_EXAMPLES for a longer search."""

import contextlib
import json
import os
import sys

import msgspec
import numpy as np
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

from cli.plan import summary
from pilotage import InputError, Mission, NoPlanError
from pilotage.io.typed_reader import parse_document, to_builtins
from pilotage.occupancy_grid import FloorGrid
from pilotage.plan import Plan
from planner.advice import plan_warnings
from planner.planning import plan_mission

SCHEMA = msgspec.json.schema(Mission)
MAGNITUDES = [0, 5e-324, 1e-300, 1e-9, 1e-4, 0.001, 0.005, 0.05, 0.5, 1, 2, 3, 3.2, 10, 20, 100, 179.999999, 180]
MAGNITUDES += [240, 1000, 3600, 86_400, 1e7, 1e9, 1e30, sys.float_info.max]
FLOOR = to_builtins(FloorGrid.pack(np.pad(np.ones((78, 118), bool), 1), 0.05, (0, 0)))


def resolved(schema):
    """The first of its alternatives that is not null."""
    if "anyOf" in schema:
        options = [resolved(option) for option in schema["anyOf"] if option.get("type") != "null"]
        return next((option for option in options if "properties" in option), options[0])
    return SCHEMA["$defs"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def fields_of(schema, path=()):
    """The path and schema of every scalar. In a list, that of its first entry."""
    schema = resolved(schema)
    if "properties" in schema:
        for name, part in schema["properties"].items():
            yield from fields_of(part, (*path, name))
    elif "items" in schema:
        yield from fields_of(schema["items"], (*path, 0))
    else:
        yield path, schema


def extremes(schema):
    if "enum" in schema:
        return st.sampled_from(schema["enum"])
    if schema["type"] in ("boolean", "string"):
        return st.booleans() if schema["type"] == "boolean" else st.sampled_from(["r0", "post1", "é/\n", "x" * 200])
    low, high = schema.get("minimum", -sys.float_info.max), schema.get("maximum", sys.float_info.max)
    values = {low, high, *MAGNITUDES, *(-value for value in MAGNITUDES)}
    allowed = {v for v in values if low <= v <= high and v > schema.get("exclusiveMinimum", -np.inf)}
    return st.sampled_from(sorted(set(map(int, allowed)) if schema["type"] == "integer" else allowed, key=abs))


CHANGES = st.sampled_from(list(fields_of(SCHEMA))).flatmap(lambda at: st.tuples(st.just(at[0]), extremes(at[1])))


@st.composite
def missions(draw):
    """A mission that makes sense, with a few of its fields at extremes. With more, nearly all would be refused."""
    walls = [(x, y, facing) for x, facing in ((0.06, 0), (5.94, 180)) for y in (0.7, 1.3, 2.7, 3.3)]
    mission = {
        "format": draw(st.sampled_from([1, 2])),
        "objective": draw(st.sampled_from(["total_cost", "makespan"])),
        "robots": [{"name": f"r{n}", "x": 2, "y": 1 + 2 * n} for n in range(draw(st.integers(1, 2)))],
        "targets": [{"name": f"t{n}", "x": 4, "y": 1 + 2 * n} for n in range(draw(st.integers(1, 2)))],
    }
    changes = draw(st.lists(CHANGES, min_size=1, max_size=4))
    changed = {path[0] for path, _ in changes}
    if draw(st.booleans()) or "sites" in changed:
        mission["sites"] = [{"name": f"s{n}", "x": x, "y": y, "facing_deg": f} for n, (x, y, f) in enumerate(walls)]
    if draw(st.booleans()) or "floor" in changed:
        mission["floor"] = dict(FLOOR)
    if any("under" in path for path, _ in changes):
        mission["floor"] |= {"under": dict(FLOOR), "drawn": "for other walls"}
    if "walls" in changed:
        mission["walls"] = [[[0, 0], [6, 0], [6, 4], [0, 4]]]
    if "zones" in changed:
        mission["zones"] = [{"kind": "no_go", "points": [[2.9, 1.8], [3.1, 1.8], [3, 2.2]]}]
    for (*parents, name), value in changes:
        part = mission
        for parent in parents:
            part = part[0] if parent == 0 else part.setdefault(parent, [None] if name == 0 else {})
        part[name] = value
    return mission


@settings(max_examples=int(os.environ.get("PILOTAGE_EXAMPLES", "20")), suppress_health_check=list(HealthCheck))
@given(missions())
def test_a_mission_is_planned_or_refused_with_a_reason(written):
    with contextlib.suppress(InputError, NoPlanError):
        mission = parse_document(json.dumps(written), Mission, source="mission", newest_format=2)
        plan = plan_mission(mission, time_limit_s=0.2)
        event("planned")
        assert all([summary(plan), *plan_warnings(plan)])
        assert msgspec.json.decode(json.dumps(to_builtins(plan), allow_nan=False), type=Plan).cost == plan.cost
