import math

import numpy as np
import pytest

from agent.estimation.fusion import MARKER_SLOTS
from agent.estimation.localizer import Localizer
from hal.interfaces import BaseReading, CameraMount, Sighting, View
from pilotage.geometry import Pose, wrap_angle
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig
from sim.simulation import simulate
from tests.sim.plans import make_plan

MOUNT = CameraMount()


def ring(count, centre=(0, 0)):
    angles = np.linspace(0, math.tau, count, endpoint=False).tolist()
    return [
        Marker(id=i, x=centre[0] + 2 * math.cos(a), y=centre[1] + 2 * math.sin(a), facing_deg=math.degrees(a) + 180)
        for i, a in enumerate(angles)
    ]


def sight(pose, marker, error_rad=0.0):
    lens = complex(*pose[:2]) + complex(MOUNT.x_m, MOUNT.y_m) * np.exp(1j * pose[2])
    return Sighting(marker.id, wrap_angle(np.angle(complex(marker.x, marker.y) - lens) - pose[2] + error_rad))


def spin(planned, seen, *, truth=(0.05, -0.04, 0.03), start=(0, 0, 0), turn_rate=0.0, drift=0.0, age_s=0.1, steps=60):
    """The last estimate and its errors, for a robot on one spot. `seen(pose, step)` gives a frame's sightings."""

    def reading(time_s):
        turned = turn_rate * time_s
        return BaseReading(
            time_s=time_s, left_m=-0.115 * turned, right_m=0.115 * turned, gyro_heading_rad=turned + drift * time_s
        )

    def pose(time_s):
        return truth[0], truth[1], truth[2] + turn_rate * time_s

    localizer = Localizer(Pose(*start), reading(0), planned, camera_range_m=3, mount=MOUNT, noise=NoiseConfig())
    for step in range(1, steps + 1):
        now_s = step / 10
        estimate = localizer.update([reading(now_s)], [View(now_s - age_s, tuple(seen(pose(now_s - age_s), step)))])
    x, y, heading = pose(now_s)
    return estimate, np.abs([estimate.x - x, estimate.y - y, wrap_angle(estimate.heading_rad - heading)])


def all_of(markers):
    return lambda pose, _: [sight(pose, marker) for marker in markers]


def sigmas(estimate):
    return np.sqrt(np.diag(estimate.covariance))


@pytest.mark.parametrize("age_s", [0.0, 0.13, 0.8, -0.15])
def test_a_bearing_counts_at_the_time_of_its_frame(age_s):
    """At 1 rad/s, a tenth of a second is 6 degrees. A negative age is a frame that overtook the odometry."""
    _, errors = spin(ring(4), all_of(ring(4)), turn_rate=1.0, age_s=age_s)
    # At a steady turn rate, a little of the start's heading error passes for a late frame.
    assert (errors < [0.003, 0.003, 0.01]).all()


def test_a_frame_from_long_ago_is_dropped():
    estimate, _ = spin(ring(4), all_of(ring(4)), turn_rate=1.0, age_s=2.0)
    assert estimate.x == estimate.y == 0


@pytest.mark.parametrize("turn_rate", [0.0, 0.001])
def test_staring_at_one_misplaced_marker_does_not_make_it_sure(turn_rate):
    rng = np.random.default_rng(0)
    real = Marker(id=0, x=2, y=0.02, facing_deg=180)
    estimate, errors = spin(
        ring(1), lambda pose, _: [sight(pose, real, rng.normal(0.015, 0.009))], turn_rate=turn_rate, steps=1000
    )
    assert (errors < 3 * sigmas(estimate)).all()
    assert sigmas(estimate)[:2].min() > 0.04


def test_more_markers_in_view_than_slots():
    markers = ring(2 * MARKER_SLOTS)
    estimate, errors = spin(markers, all_of(markers), turn_rate=0.3, steps=200)
    assert errors.max() < 0.005
    assert sigmas(estimate)[0] > 0.012 / math.sqrt(len(markers))


def test_slots_pass_to_the_markers_now_in_view():
    markers = ring(2 * MARKER_SLOTS)

    def seen(pose, step):
        return [sight(pose, marker) for marker in markers[MARKER_SLOTS if step > 10 else 0 :][:MARKER_SLOTS]]

    half, _ = spin(markers, seen, steps=10)
    whole, errors = spin(markers, seen)
    assert sigmas(whole)[:2].max() < 0.8 * sigmas(half)[:2].max()
    assert errors.max() < 0.005


def test_unknown_wrong_and_lone_ids_change_nothing():
    markers = ring(4)

    def seen(pose, step):
        lone = [sight(pose, markers[1], 0.05)] if step == 20 else []
        wrong = [sight(pose, markers[0], 1.0)] if step < 8 else []
        return [Sighting(99, 0.1), *wrong, *lone]

    assert spin(markers, seen)[0] == spin(markers, lambda *_: [])[0]


def test_a_repeated_id_is_taken_for_the_marker_that_fits():
    _, errors = spin(ring(4, (4.5, 0)) + ring(4) + ring(4, (100, 0)), all_of(ring(4)))
    assert errors.max() < 0.005


def test_it_works_far_from_the_origin():
    markers = ring(4, (5e6, 9e6))
    _, errors = spin(markers, all_of(markers), start=(5e6, 9e6, 0), truth=(5e6 + 0.05, 9e6, 0), turn_rate=0.5)
    assert errors.max() < 0.005


def test_gyro_drift_is_ignored_while_the_wheels_stand():
    _, errors = spin([], lambda *_: [], truth=(0, 0, 0), drift=math.radians(0.1), steps=600)
    assert errors[2] < 1e-3


def test_errors_stay_inside_the_bands_under_the_default_imperfections():
    walls = [(x, y, facing) for x, facing in [(-1, 0), (3, 180)] for y in (-0.4, 0.4, 1.2)]
    plan = make_plan({"alpha": [(0, 0), (2, 0), (0.3, 1), (1.8, 1)]}, walls=walls)
    seeing, blind = ([simulate(plan, seed=s, blind=b).robots[0] for s in range(6)] for b in (False, True))
    assert np.mean([robot.within_3sigma for robot in seeing]) > 0.97
    errors_m = [np.median([robot.position_rmse_m for robot in robots]) for robots in (seeing, blind)]
    assert errors_m[0] < min(0.05, errors_m[1] / 2)
