"""Plans missions of 30 targets and 3 robots on a map, with proposed sites, and drives them at fast fidelity.

python -m benchmarks.floors MAP.yaml... [--missions N] [--runs N] [--objective NAME] [--time-limit S]
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy import ndimage

from pilotage import Mission
from pilotage.geometry import Point
from pilotage.io.map_server import load_map
from pilotage.mission import CameraSpec, Localization, RobotDefaults, RobotSpec, Target
from planner import plan_mission
from sim import simulate

ROBOTS, TARGETS = 3, 30
PASSAGE_M, ROOM_M, APART_M = 0.4, 0.6, 1.2


def draw_places(path: Path, seed: int) -> list[Point]:
    """In the largest region that a robot can get round, clear of the walls and of each other."""
    grid = load_map(path)
    room_m = ndimage.distance_transform_edt(np.pad(grid.cells(), 1))[1:-1, 1:-1] * grid.resolution_m
    regions, _ = ndimage.label(room_m >= PASSAGE_M, np.ones((3, 3)))
    cells = np.argwhere((regions == np.bincount(regions[regions > 0]).argmax()) & (room_m >= ROOM_M))
    places: list[Point] = []
    for row, column in np.random.default_rng(seed).permutation(cells).tolist():
        place = (
            round(grid.x + (column + 0.5) * grid.resolution_m, 2),
            round(grid.y + (row + 0.5) * grid.resolution_m, 2),
        )
        if all(math.dist(place, other) > APART_M for other in places):
            places.append(place)
        if len(places) == ROBOTS + TARGETS:
            return places
    raise SystemExit(f"{path} has room for only {len(places)} robots and targets")


def draw_mission(path: Path, seed: int) -> Mission:
    places = draw_places(path, seed)
    return Mission(
        name=path.stem,
        map=str(path.absolute()),
        robot_defaults=RobotDefaults(camera=CameraSpec(range_m=3, min_range_m=0.4, fov_deg=60)),
        localization=Localization(max_blind_m=1.0),
        robots=tuple(RobotSpec(name=f"r{i}", x=x, y=y) for i, (x, y) in enumerate(places[:ROBOTS])),
        targets=tuple(Target(name=f"t{i}", x=x, y=y) for i, (x, y) in enumerate(places[ROBOTS:])),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--missions", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--objective", choices=["total_cost", "makespan"], default="makespan")
    parser.add_argument("--time-limit", type=float, default=55)
    arguments = parser.parse_args()
    print("| map | planned in | travel | markers | completed | wall, post, robot contacts | worst miss | speed |")
    print("|---" * 8 + "|")
    for path in arguments.maps:
        for seed in range(arguments.missions):
            mission = replace(draw_mission(path, seed), objective=arguments.objective)
            plan = plan_mission(mission, time_limit_s=arguments.time_limit)
            started_s = time.process_time()
            runs = [simulate(plan, seed=run) for run in range(arguments.runs)]
            speed = ROBOTS * sum(run.duration_s for run in runs) / (time.process_time() - started_s)
            contacts = [sum(run.collisions_with[kind] for run in runs) for kind in ("wall", "post", "robot")]
            miss_m = max(robot.worst_miss_m for run in runs for robot in run.robots)
            print(
                f"| {path.stem} {seed} | {plan.solve_s:.0f} s | {plan.cost.travel:.0f} m | {len(plan.markers)} "
                f"| {sum(run.completed for run in runs)} of {len(runs)} | {', '.join(map(str, contacts))} "
                f"| {100 * miss_m:.0f} cm | {speed:.0f} x |",
                flush=True,
            )


if __name__ == "__main__":
    main()
