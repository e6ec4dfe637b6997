"""`pilotage demo`: two robots share the work in a lab, from mission file to report."""

import argparse
import sys
from pathlib import Path

from msgspec.structs import replace

from cli.sim import announce
from pilotage.bundled import example_path
from pilotage.io.files import check_writable
from pilotage.mission import Mission, load_mission
from pilotage.plan import save_plan
from planner import plan_mission
from sim.simulation import simulate

_EXAMPLE = "lab.yaml"
_CLEARANCE_M = 0.45
"""The example's own 0.3 m would let a body touch the corner of a post."""
_PLANNING_S = 10.0
"""Too short for the planner to wait for its search to be compiled, as it would on a fresh install."""


def demo_mission() -> Mission:
    mission = load_mission(example_path(_EXAMPLE))
    return replace(mission, objective="makespan", localization=replace(mission.localization, clearance_m=_CLEARANCE_M))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("pilotage-demo"),
        help="folder for the plan, the report and the tracks (default %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    plan_path = arguments.out / "plan.json"
    check_writable(plan_path)
    print(f"Planning {example_path(_EXAMPLE)} for the least makespan", file=sys.stderr)
    plan = plan_mission(demo_mission(), time_limit_s=_PLANNING_S)
    save_plan(plan, plan_path)
    print(f"Plan: {plan.status}, {plan.cost.travel:.1f} m of travel, {len(plan.landmarks)} landmarks", flush=True)
    print(f"Driving it with {len(plan.routes)} simulated TurtleBots", file=sys.stderr)
    return announce(simulate(plan, arguments.out, fidelity="full", progress=True), arguments.out)
