"""How often a lost robot finds its place: python -m benchmarks.relocalization [--trials N] PLAN ...

A robot is put down at a random point of a route, and scans as the agent does, with the camera of `fast` fidelity.
"""

import argparse
import math
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from agent.control.scan_rotation import ScanRotation
from agent.control.steering import ControlConfig, VelocitySmoother
from agent.estimation.localizer import Localizer
from agent.pilot import CONTROL_PERIOD_S
from pilotage import Plan, load_plan
from pilotage.geometry import Pose
from pilotage.noise import NoiseConfig
from sim.devices.geometric_camera import GeometricCamera
from sim.fast.bases import DirectBase, SteppedClock
from sim.settings import FRAME_PERIOD_S
from sim.world.diff_drive import MOUNT
from sim.world.ground_truth import World
from sim.world.imperfections import Imperfections

_MOVED_M = 0.5
_WRONG_SIGMAS = 3.0
"""A fix is wrong if its position is further off than this, by the standard deviation that it claims."""


def _put_down(plan: Plan, rng: np.random.Generator) -> Plan:
    legs = np.array([(a.x, a.y, b.x, b.y) for route in plan.routes for a, b in pairwise(route.waypoints)])
    lengths_m = np.hypot(*(legs[:, 2:] - legs[:, :2]).T)
    leg = rng.choice(legs, p=lengths_m / lengths_m.sum())
    x, y = (leg[:2] + rng.random() * (leg[2:] - leg[:2])).tolist()
    robot = replace(plan.mission.robots[0], x=x, y=y, heading_deg=rng.uniform(-180, 180))
    return replace(plan, routes=(), mission=replace(plan.mission, robots=(robot,), targets=()))


def trial(plan: Plan, seed: int, moved: bool) -> tuple[str, Counter[int], float]:
    """The outcome, how often each id was seen, and the error of any fix.

    With `moved`, one of the markers that it sees is half a metre along its wall from where the plan has it.
    """
    rng = np.random.default_rng(seed)
    world = World(_put_down(plan, rng), Imperfections(), seed)
    (body,) = world.bodies.values()
    markers, seen = list(plan.markers), Counter[int]()
    if moved and (ids := sorted(_steady(trial(plan, seed, moved=False)[1]))):
        index = [marker.id for marker in markers].index(rng.choice(ids))
        marker = markers[index]
        slide = rng.choice([-_MOVED_M, _MOVED_M]) * 1j * np.exp(1j * math.radians(marker.facing_deg))
        markers[index] = replace(marker, x=marker.x + float(slide.real), y=marker.y + float(slide.imag))
    clock, control = SteppedClock(), ControlConfig()
    base, camera = DirectBase(body, clock), GeometricCamera(world, body)
    scan, smoother = ScanRotation(control, body.platform), VelocitySmoother(control, body.platform)
    localizer, period = None, 0
    world.schedule.begin(0.0)
    while not scan.exhausted:
        period += 1
        now_s = period * CONTROL_PERIOD_S
        for stepped_s in world.steps_until(now_s):
            base.report(stepped_s)
        clock.sleep_until(now_s)
        readings = base.read()
        if localizer is None:
            localizer = Localizer(
                Pose(0.0, 0.0, 0.0),
                readings[0],
                markers,
                camera_range_m=body.robot.camera.range_m,
                mount=MOUNT,
                noise=NoiseConfig(),
                use_range=plan.mission.localization.use_range,
            )
            localizer.forget_pose()
        is_frame = period % round(FRAME_PERIOD_S / CONTROL_PERIOD_S) == 0
        views = [camera.look(now_s - world.imperfections.frame_age_s)] if is_frame else []
        seen.update(sighting.marker_id for view in views for sighting in view.sightings)
        estimate = localizer.update(readings, views)
        if not localizer.is_lost:
            error_m = math.hypot(estimate.x - body.pose.x, estimate.y - body.pose.y)
            sigma_m = math.sqrt(estimate.covariance[0][0] + estimate.covariance[1][1])
            return "wrong" if error_m > _WRONG_SIGMAS * sigma_m else "right", seen, error_m
        heading_rad = smoother.predict_pose(now_s, Pose(0.0, 0.0, readings[-1].gyro_heading_rad)).heading_rad
        base.drive(*smoother.ramp(now_s, scan.step(now_s, heading_rad, smoother.at_rest)))
    return "none" if len(_steady(seen)) >= 2 else "too few", seen, math.nan


def _steady(seen: Counter[int]) -> set[int]:
    """Misread ids are left out."""
    return {marker_id for marker_id, count in seen.items() if count >= 5}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plans", metavar="PLAN", nargs="+", type=Path)
    parser.add_argument("--trials", type=int, default=40)
    arguments = parser.parse_args()
    print("| plan | a marker moved | right | wrong | no fix | under two in sight | median error (m) | worst (m) |")
    print("|---|---|---|---|---|---|---|---|")
    for path in arguments.plans:
        plan = load_plan(path)
        for moved in (False, True):
            trials = [trial(plan, seed, moved) for seed in range(arguments.trials)]
            counts = Counter(outcome for outcome, _, _ in trials)
            errors_m = [error_m for _, _, error_m in trials if not math.isnan(error_m)] or [math.nan]
            cells = [path.name, "yes" if moved else "no", *(counts[o] for o in ("right", "wrong", "none", "too few"))]
            print(
                "|", *(f"{cell} |" for cell in cells), f"{np.median(errors_m):.2f} | {max(errors_m):.2f} |", flush=True
            )


if __name__ == "__main__":
    main()
