"""The predicted 3-sigma error against the errors of `fast` runs.

python -m benchmarks.accuracy [--runs N] [PLAN ...]
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from pilotage import Plan, load_mission, load_plan
from pilotage.bundled import example_path
from pilotage.geometry import Floats
from pilotage.plan import Route
from planner import plan_mission
from planner.accuracy.prediction import with_predicted_error
from sim.scoring.metrics import Recording
from sim.settings import Settings
from sim.simulation import run_once

COVERAGE = 0.97
_LOOK_AHEAD_M = 0.3


def error_shares(plan: Plan, seed: int) -> Floats:
    return shares_of_bound(plan, run_once(plan, Settings(fidelity="fast", seed=seed))[1])


def shares_of_bound(plan: Plan, recording: Recording) -> Floats:
    """Each estimate's true position error over the bound at that point of the route, until its robot is home."""
    tracks, shares = {track.name: track for track in recording.tracks}, []
    for route in plan.routes:
        if profile := route.predicted_error:
            track = tracks[route.robot]
            along_m = _progress_m(route, track.estimate[: len(track.errors), 1:3])
            share = np.hypot(*track.errors[:, 1:3].T) / np.interp(along_m, profile.along_m, profile.error_m)
            shares.append(share[: along_m.argmax() + 1])
    return np.concatenate(shares)


def _progress_m(route: Route, estimates: Floats) -> Floats:
    """The nearest point of the route that is a little ahead of the last one."""
    corners = np.array([(point.x, point.y) for point in route.waypoints])
    corner_m = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(corners, axis=0).T))])
    grid_m = np.arange(0, corner_m[-1], 0.01)
    points = np.interp(grid_m, corner_m, corners[:, 0]) + 1j * np.interp(grid_m, corner_m, corners[:, 1])
    reached, ahead = [0], round(_LOOK_AHEAD_M / 0.01)
    for x, y in estimates.tolist():
        last = reached[-1]
        reached.append(last + int(np.abs(points[last : last + ahead] - complex(x, y)).argmin()))
    return grid_m[reached[1:]]


def _examples() -> Iterator[tuple[str, Plan]]:
    lab = load_mission(example_path("lab.yaml"))
    yield "lab", plan_mission(lab)
    yield "lab, makespan", plan_mission(replace(lab, objective="makespan"), time_limit_s=10)
    for name, rules in {
        "lab, assume_full_view": replace(lab.localization, assume_full_view=True),
        "lab, one landmark in view": replace(lab.localization, landmarks_in_view=1, max_blind_m=2.0),
        "lab, assume_full_view, max_error_m 0.2": replace(lab.localization, assume_full_view=True, max_error_m=0.2),
    }.items():
        yield name, plan_mission(replace(lab, localization=rules))
    yield "paper_simulation", plan_mission(load_mission(example_path("paper_simulation.yaml")))


def main() -> None:
    parser = argparse.ArgumentParser(description="Set the predicted error beside the errors of simulated runs.")
    parser.add_argument("plans", metavar="PLAN", nargs="*", type=Path, help="by default, plans of the examples")
    parser.add_argument("--runs", type=int, default=40)
    arguments = parser.parse_args()
    print("| plan | worst predicted (cm) | samples inside | width over what 97 % needs | time to predict (ms) |")
    print("|---|---|---|---|---|")
    for name, given in [(path.name, load_plan(path)) for path in arguments.plans] or _examples():
        started_s = time.process_time()
        plan = with_predicted_error(given)
        took_ms = 1000 * (time.process_time() - started_s)
        if plan.predicted_error_m is not None:
            shares = np.concatenate([error_shares(plan, seed) for seed in range(arguments.runs)])
            inside, width = np.mean(shares <= 1), 1 / np.quantile(shares, COVERAGE)
            worst_cm = 100 * plan.predicted_error_m
            print(f"| {name} | {worst_cm:.1f} | {inside:.2%} | {width:.2f} | {took_ms:.0f} |", flush=True)


if __name__ == "__main__":
    main()
