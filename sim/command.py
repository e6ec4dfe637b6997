"""`pilotage sim`."""

import argparse
from pathlib import Path

from pilotage.arguments import positive_number, whole_number
from pilotage.plan import load_plan
from sim.results import REPORT_FILE, describe
from sim.scoring import Summary
from sim.settings import FIDELITIES
from sim.simulation import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", help="a plan written by 'pilotage plan'")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="folder for the report and the tracks")
    parser.add_argument(
        "--fidelity",
        choices=FIDELITIES,
        default="fast",
        help="fast (the default): one process, geometric bearings; full: real agents, serial bytes and pictures",
    )
    parser.add_argument("--seed", metavar="N", type=whole_number, default=0, help="draws the imperfections (default 0)")
    parser.add_argument("--faults", metavar="FILE", help="a scenario of faults to inject; see examples/faults")
    parser.add_argument("--blind", action="store_true", help="cover the cameras, leaving only encoders and gyro")
    parser.add_argument(
        "--heading-gain", metavar="K", type=positive_number, help="turn rate per radian of heading error, in 1/s"
    )


def run(arguments: argparse.Namespace) -> int:
    summary = simulate(
        load_plan(arguments.plan),
        arguments.out,
        fidelity=arguments.fidelity,
        seed=arguments.seed,
        blind=arguments.blind,
        heading_gain=arguments.heading_gain,
        faults=arguments.faults,
        progress=True,
    )
    return announce(summary, arguments.out)


def announce(summary: Summary, out: Path) -> int:
    """Print the result, and give the exit status for it."""
    print(describe(summary))
    print(f"Report: {(out / REPORT_FILE).absolute()}")
    return 0 if summary.completed else 1
