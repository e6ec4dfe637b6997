"""`pilotage plan`."""

import argparse
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from pilotage.arguments import positive_number, whole_number
from pilotage.errors import InputError
from pilotage.files import check_writable
from pilotage.geometry import BODY_RADIUS_M, distance_to_segment
from pilotage.mission import load_mission
from pilotage.plan import Plan, save_plan
from planner.planning import DEFAULT_TIME_LIMIT_S, SOLVERS, Progress, plan_mission
from planner.status_line import StatusLine, describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", type=Path, help="a YAML or JSON mission")
    parser.add_argument("-o", "--out", metavar="PLAN", type=Path, required=True, help="where to write the plan")
    parser.add_argument(
        "--time-limit", metavar="S", type=positive_number, help=f"in seconds (default {DEFAULT_TIME_LIMIT_S:g})"
    )
    parser.add_argument("--solver", choices=SOLVERS, default="scip", help="the back end (default scip)")
    parser.add_argument("--seed", metavar="N", type=whole_number, default=0, help="of the search (default 0)")


def run(arguments: argparse.Namespace) -> int:
    mission = load_mission(arguments.mission)
    check_writable(arguments.out)
    if arguments.out.exists() and arguments.out.samefile(arguments.mission):
        raise InputError(f"{arguments.out} is the mission itself; give the plan another name")
    limit_s = arguments.time_limit or DEFAULT_TIME_LIMIT_S
    how = "" if arguments.time_limit else " (the default; see --time-limit)"
    with _stop_on_interrupt() as interrupted:
        print(f"Planning for at most {limit_s:g} s{how}. Ctrl-C keeps the best plan so far.", file=sys.stderr)
        with StatusLine(mission.objective) as line:
            plan = plan_mission(
                mission,
                time_limit_s=limit_s,
                solver=arguments.solver,
                seed=arguments.seed,
                on_progress=line.update,
                should_stop=interrupted.is_set,
            )
        save_plan(plan, arguments.out)
    print(summary(plan))
    print(f"Plan written to {arguments.out}")
    if posts := posts_in_the_way(plan):
        print(
            f"warning: a robot would touch {len(posts)} of the posts, such as {posts[0]}; set clearance_m to at least "
            f"{BODY_RADIUS_M + mission.markers.post_radius_m:.2f} plus the position error that you expect",
            file=sys.stderr,
        )
    return 0


def summary(plan: Plan) -> str:
    objective = plan.mission.objective
    best = plan.makespan_s if objective == "makespan" else plan.cost.total
    figures = describe(Progress(best, plan.lower_bound), objective)
    lines = [
        f"{plan.status.capitalize()} plan in {plan.solve_s:.2f} s: {figures}",
        f"  landmarks: {len(plan.landmarks)}, with {len(plan.markers)} markers to print",
    ]
    for route in plan.routes:
        count = len(route.targets)
        work = f"{count} target{'s' * (count != 1)}, {route.length_m:.1f} m" if count else "stays home"
        lines.append(f"  {route.robot}: {work}")
    return "\n".join(lines)


def posts_in_the_way(plan: Plan) -> list[str]:
    needed_m = BODY_RADIUS_M + plan.mission.markers.post_radius_m
    if plan.mission.localization.clearance_m >= needed_m:
        return []
    runs = [((a.x, a.y), (b.x, b.y)) for route in plan.routes for a, b in pairwise(route.waypoints)]
    return [p.site for p in plan.posts if any(distance_to_segment((p.x, p.y), *run) < needed_m for run in runs)]


@contextlib.contextmanager
def _stop_on_interrupt() -> Iterator[threading.Event]:
    interrupted = threading.Event()
    usual = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
