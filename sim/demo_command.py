"""`pilotage demo`: the paper's field trial, from mission file to report."""

import argparse
import sys
from pathlib import Path

from pilotage.bundled import example_path
from pilotage.files import check_writable
from pilotage.mission import load_mission
from pilotage.plan import save_plan
from planner import plan_mission
from sim.command import announce
from sim.simulation import simulate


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
    path = example_path("demo.yaml")
    print(f"Planning {path}", file=sys.stderr)
    plan = plan_mission(load_mission(path))
    save_plan(plan, plan_path)
    print(f"Plan: {plan.status}, {plan.cost.travel:.1f} m of travel, {len(plan.landmarks)} landmarks", flush=True)
    print(f"Driving it with {len(plan.routes)} simulated TurtleBots", file=sys.stderr)
    return announce(simulate(plan, arguments.out, fidelity="full", progress=True), arguments.out)
