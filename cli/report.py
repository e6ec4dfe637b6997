"""`pilotage report`."""

import argparse
from pathlib import Path

from agent.replay.runner import replay_runs
from pilotage.plan import load_plan
from station.reports.files import REPORT_FILE
from station.reports.mission import write_mission_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", type=Path, help="the plan that was driven")
    parser.add_argument("logs", metavar="LOG", type=Path, nargs="+", help="each robot's folder of log files")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for the report")


def run(arguments: argparse.Namespace) -> int:
    plan = load_plan(arguments.plan)
    runs = ((log, replayed) for log in arguments.logs for replayed in replay_runs(log)[1])
    missed = write_mission_report(plan, runs, arguments.out)
    total = len(plan.mission.targets)
    print(f"By the robots' own estimates, {total - len(missed)} of {total} targets were reached.")
    print(f"Report: {arguments.out / REPORT_FILE}")
    return 1 if missed else 0
