"""`pilotage plan`."""

import argparse
import contextlib
import math
import signal
import sys
import threading
from collections.abc import Iterator
from itertools import combinations, pairwise
from pathlib import Path

from cli.arguments import positive_number, whole_number
from cli.plan_progress import StatusLine, describe
from pilotage.errors import InputError
from pilotage.geometry import distance_to_segment
from pilotage.io.files import check_writable, write_atomically
from pilotage.io.map_server import picture_of_map
from pilotage.mission import Mission, Robot, load_mission
from pilotage.plan import Plan, save_plan
from planner.planning import DEFAULT_TIME_LIMIT_S, SOLVERS, Progress, plan_mission

_PICTURE_SUFFIXES = ".png", ".svg", ".pdf"

_DEPOT_GAP_M = 0.344
"""Between two bodies, for the doubt about where each was put down. Two Kobukis start 0.7 m apart."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", type=Path, help="a YAML or JSON mission")
    parser.add_argument("-o", "--out", metavar="PLAN", type=Path, required=True, help="where to write the plan")
    parser.add_argument(
        "--time-limit", metavar="S", type=positive_number, help=f"in seconds (default {DEFAULT_TIME_LIMIT_S:g})"
    )
    parser.add_argument("--solver", choices=SOLVERS, default="scip", help="the back end (default scip)")
    parser.add_argument("--seed", metavar="N", type=whole_number, default=0, help="of the search (default 0)")
    parser.add_argument("--picture", metavar="FILE", type=_picture_path, help="also draw the plan: .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> int:
    mission = load_mission(arguments.mission)
    _check_outputs(arguments, mission)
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
    if arguments.picture:
        from station.reports.plots import plan_picture  # Matplotlib is slow to load.

        write_atomically(arguments.picture, plan_picture(plan, arguments.picture.suffix[1:].lower()))
        print(f"Picture written to {arguments.picture}")
    for one, other in combinations(mission.fleet, 2):
        needed_m = round(one.platform.radius_m + other.platform.radius_m + _DEPOT_GAP_M, 2)
        if (apart_m := math.hypot(one.x - other.x, one.y - other.y)) < needed_m:
            print(
                f"warning: {one.name} and {other.name} start {apart_m:.2f} m apart; the station will refuse to start "
                f"them unless their depots are about {needed_m:g} m apart",
                file=sys.stderr,
            )
    for post, robot in _posts_on_parked_robots(plan):
        print(f"warning: {post} is where {robot} stays parked; move that robot, or leave it out", file=sys.stderr)
    if posts := posts_in_the_way(plan):
        setting_m = mission.localization.clearance_m + max(_shortfall_m(mission, robot) for robot in mission.fleet)
        print(
            f"warning: a robot would touch {len(posts)} of the posts, such as {posts[0]}; set clearance_m to at least "
            f"{setting_m:.2f} plus the position error that you expect",
            file=sys.stderr,
        )
    return 0


def _picture_path(text: str) -> Path:
    if Path(text).suffix.lower() not in _PICTURE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"'{text}' must end in one of {', '.join(_PICTURE_SUFFIXES)}")
    return Path(text)


def _check_outputs(arguments: argparse.Namespace, mission: Mission) -> None:
    taken = {arguments.mission: "the mission itself"}
    if mission.map and (map_path := arguments.mission.parent / mission.map).is_file():
        taken |= {map_path: "the mission's map", picture_of_map(map_path): "the map's own picture"}
    for label, path in (("plan", arguments.out), ("picture", arguments.picture)):
        if path:
            check_writable(path)
            for other, what in taken.items():
                if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                    raise InputError(f"{path} is {what}; give the {label} another name")
            taken[path] = f"where the {label} goes"


def summary(plan: Plan) -> str:
    objective = plan.mission.objective
    best = plan.makespan_s if objective == "makespan" else plan.cost.total
    figures = describe(Progress(best, plan.lower_bound), objective)
    lines = [
        f"{plan.status.capitalize()} plan in {plan.solve_s:.2f} s: {figures}",
        f"  landmarks: {len(plan.landmarks)}, with {len(plan.markers)} markers to print",
    ]
    if plan.predicted_error_m is not None:
        lines.append(f"  predicted position error: at most {100 * plan.predicted_error_m:.1f} cm (3 sigma)")
    for route in plan.routes:
        count = len(route.targets)
        work = f"{count} target{'s' * (count != 1)}, {route.length_m:.1f} m" if count else "stays home"
        if profile := route.predicted_error:
            worst_m, along_m = max(zip(profile.error_m, profile.along_m, strict=True), key=lambda point: point[0])
            work += f"; worst error {100 * worst_m:.1f} cm, " + (
                f"after {along_m:.1f} m" if along_m else "at the start"
            )
        lines.append(f"  {route.robot}: {work}")
    return "\n".join(lines)


def _touching_m(mission: Mission, robot: Robot) -> float:
    """From the robot's centre to that of a post which it may just touch."""
    return robot.platform.radius_m + mission.markers.post_radius_m


def _shortfall_m(mission: Mission, robot: Robot) -> float:
    return _touching_m(mission, robot) - mission.clearance_m(robot.platform)


def _posts_on_parked_robots(plan: Plan) -> list[tuple[str, str]]:
    """Clearance is kept only from legs, and a robot that stays home has none."""
    parked = {route.robot for route in plan.routes if not route.length_m}
    robots = [robot for robot in plan.mission.fleet if robot.name in parked]
    return [
        (post.site, robot.name)
        for post in plan.posts
        for robot in robots
        if math.dist((post.x, post.y), (robot.x, robot.y)) < _touching_m(plan.mission, robot)
    ]


def posts_in_the_way(plan: Plan) -> list[str]:
    mission = plan.mission
    at_risk = {robot.name: _touching_m(mission, robot) for robot in mission.fleet if _shortfall_m(mission, robot) > 0}
    runs = [
        ((a.x, a.y), (b.x, b.y), at_risk[route.robot])
        for route in plan.routes
        if route.robot in at_risk
        for a, b in pairwise(route.waypoints)
    ]
    return [p.site for p in plan.posts if any(distance_to_segment((p.x, p.y), a, b) < m for a, b, m in runs)]


@contextlib.contextmanager
def _stop_on_interrupt() -> Iterator[threading.Event]:
    interrupted = threading.Event()
    usual = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
