"""Drives fleets on crossing routes at fast fidelity, with traffic control and without, and counts what goes wrong.

python -m benchmarks.traffic [--runs 500] [--first SEED] [--jobs N]
"""

import argparse
import math
import random
import statistics
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from msgspec.structs import replace
from tqdm import tqdm

from agent.control.steering import ControlConfig
from agent.pilot import CONTROL_PERIOD_S
from pilotage import Plan
from pilotage.link.messages import State
from pilotage.markers import Marker
from pilotage.mission import CameraSpec, Mission, RobotDefaults, RobotSpec, Site, Target
from pilotage.plan import Cost, Landmark, Route, Waypoint
from planner.accuracy.prediction import with_predicted_error
from sim.fast.runner import FastFleet
from sim.faults.kinds import Paused
from sim.scoring.metrics import VISIT_TOLERANCE_M, closest_approach_m
from sim.settings import Settings
from sim.world.ground_truth import World
from sim.world.imperfections import Imperfections
from station.fleet.dispatcher import Dispatcher
from station.traffic import UnorderableError

SPEED_MPS = 0.3
FLOOR_PER_ROBOT_M2 = 12.0
LIMIT_S = 900.0


class CrossingTrial(NamedTuple):
    plan: Plan
    pauses: tuple[Paused, ...]
    slow_mps: dict[str, float]
    """The station is not told of these."""


class TrafficResult(NamedTuple):
    collisions: int
    finished: bool
    missed: int
    route_changes: int
    waiting_s: float
    robot_s: float
    """From the start until each robot is home, summed."""


def trial(seed: int) -> CrossingTrial:
    """Depots on a ring. Each robot goes to a target across the middle of the room, then to one anywhere, and home."""
    draw = random.Random(seed)
    count = 2 + seed % 7
    half_m = math.sqrt(FLOOR_PER_ROBOT_M2 * max(count, 3)) / 2
    ring_m = half_m - 1.0

    def at(angle_rad: float, radius_m: float) -> dict[str, float]:
        return {"x": radius_m * math.cos(angle_rad), "y": radius_m * math.sin(angle_rad)}

    robots, targets, routes, pauses = [], [], [], []
    for number in range(count):
        name, angle_rad = f"r{number}", math.tau * (number + draw.uniform(-0.2, 0.2)) / count
        depot = at(angle_rad, ring_m)
        places = [
            at(angle_rad + math.pi + draw.uniform(-1, 1), ring_m * draw.uniform(0.3, 0.9)),
            at(draw.uniform(0, math.tau), ring_m * math.sqrt(draw.random())),
        ]
        own = [Target(name=f"{name}t{index}", **place) for index, place in enumerate(places)]
        robots.append(RobotSpec(name=name, heading_deg=math.degrees(angle_rad) + 180, **depot))
        visits = [Waypoint(x=target.x, y=target.y, target=target.name) for target in own]
        routes.append(Route(robot=name, waypoints=(Waypoint(**depot), *visits, Waypoint(**depot))))
        targets += own
        if draw.random() < 0.5:
            pauses.append(Paused(robot=name, at_s=draw.uniform(1, 40), for_s=draw.uniform(1, 10)))
    slow_mps = {robot.name: SPEED_MPS * draw.uniform(0.5, 0.8) for robot in robots if draw.random() < 0.25}

    along_wall_m = [(index + 0.5) * 2 * half_m / round(2 * half_m) - half_m for index in range(round(2 * half_m))]
    walls = [
        spot for m in along_wall_m for spot in [(m, -half_m, 90), (m, half_m, -90), (-half_m, m, 0), (half_m, m, 180)]
    ]
    sites = [Site(name=f"s{index}", x=x, y=y, facing_deg=facing) for index, (x, y, facing) in enumerate(walls)]
    landmarks = [
        Landmark(site=f"s{index}", x=x, y=y, markers=(Marker(id=index, x=x, y=y, facing_deg=facing),))
        for index, (x, y, facing) in enumerate(walls)
    ]
    mission = Mission(
        robot_defaults=RobotDefaults(speed_mps=SPEED_MPS, camera=CameraSpec(range_m=5.0)),
        robots=tuple(robots),
        targets=tuple(targets),
        sites=tuple(sites),
    )
    plan = Plan(
        status="feasible",
        lower_bound=0,
        solve_s=0,
        makespan_s=0,
        cost=Cost(total=0, travel=0, landmarks=0),
        landmarks=tuple(landmarks),
        routes=tuple(routes),
        mission=mission,
    )
    return CrossingTrial(with_predicted_error(plan), tuple(pauses), slow_mps)


def drive(seed: int, *, traffic: bool) -> TrafficResult | None:
    """None if the plan is refused. Without traffic control each robot has a station to itself, until the first hit."""
    plan, pauses, slow_mps = trial(seed)
    world = World(plan, Imperfections(), seed, pauses)
    fleet = FastFleet(world, Settings())
    for name, speed_mps in slow_mps.items():
        fleet.robots[name].config = ControlConfig(max_speed_mps=speed_mps)
    try:
        stations = [Dispatcher(own) for own in ([plan] if traffic else _each_alone(plan))]
    except UnorderableError:
        return None
    commands, plan_ids, waiting, under_way = [], set(), 0, 0
    while fleet.now_s < LIMIT_S and not world.collisions and not all(station.finished for station in stations):
        statuses, commands = fleet.step(commands), []
        for station in stations:
            fleet.operate(station)
            commands += station.step(fleet.now_s, [pair for pair in statuses if pair[0] in station.robots])
            plan_ids.add(station.assignment.plan_id)
        for name, status in statuses:
            is_held = status.state is State.PAUSED and not world.bodies[name].suffers(Paused, fleet.now_s)
            waiting += status.state is State.WAITING or is_held
            under_way += status.state.under_way
    tracks = [body.track()[:, 1:3] for body in world.bodies.values()]
    misses_m = [min(closest_approach_m(track, (t.x, t.y)) for track in tracks) for t in plan.mission.targets]
    return TrafficResult(
        collisions=len(world.collisions),
        finished=all(station.completed for station in stations),
        missed=sum(miss_m > VISIT_TOLERANCE_M for miss_m in misses_m),
        route_changes=len(plan_ids) - len(stations),
        waiting_s=waiting * CONTROL_PERIOD_S,
        robot_s=under_way * CONTROL_PERIOD_S,
    )


def _each_alone(plan: Plan) -> list[Plan]:
    return [
        replace(plan, routes=(route,), mission=replace(plan.mission, robots=(robot,)))
        for robot, route in zip(plan.mission.robots, plan.routes, strict=True)
    ]


def _both(seed: int) -> tuple[TrafficResult | None, TrafficResult | None]:
    return drive(seed, traffic=True), drive(seed, traffic=False)


def _row(label: str, pairs: list[tuple[TrafficResult | None, TrafficResult | None]]) -> str:
    runs = [run for run, _ in pairs if run]
    shares = [run.waiting_s / run.robot_s for run in runs] or [math.nan]
    cells = [
        len(pairs),
        len(pairs) - len(runs),
        sum(run.collisions > 0 for run in runs),
        sum(not run.finished for run in runs),
        sum(run.missed for run in runs),
        f"{sum(run.waiting_s for run in runs) / (sum(run.robot_s for run in runs) or math.nan):.1%}",
        f"{statistics.median(shares):.1%}",
        sum(bool(run and run.collisions) for _, run in pairs),
    ]
    return f"| {label} | {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds, results = range(arguments.first, arguments.first + arguments.runs), {}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for seed, pair in zip(seeds, tqdm(pool.map(_both, seeds), total=len(seeds), leave=False), strict=True):
            results[seed] = pair
            if not (run := pair[0]) or run.collisions or run.missed or run.route_changes or not run.finished:
                tqdm.write(f"seed {seed}: {run or 'refused'}")
    print("| robots | runs | refused | collided | unfinished | targets missed | waiting | median | collided without |")
    print("|---" * 9 + "|")
    for count in sorted({2 + seed % 7 for seed in seeds}):
        print(_row(str(count), [pair for seed, pair in results.items() if 2 + seed % 7 == count]))
    print(_row("all", list(results.values())))


if __name__ == "__main__":
    main()
