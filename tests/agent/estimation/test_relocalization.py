import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from agent.estimation.checkpoint import FullCheckpoint, MinimalCheckpoint
from agent.estimation.localizer import Localizer
from agent.estimation.resection import Ray, Resection
from hal.interfaces import BaseReading, Sighting, View
from pilotage.geometry import Pose, wrap_angle
from pilotage.noise import NoiseConfig
from tests.agent.estimation.test_localizer import MOUNT, ring, sight, sigmas


class Spinner:
    """A robot on one spot, with a camera of 60 degrees. It was told that it stands at the origin, facing east."""

    def __init__(self, planned, truth, real=None, wrong_ids=0.0, seed=0):
        self.truth, self.real, self.wrong_ids = Pose(*truth), real or planned, wrong_ids
        self.rng = np.random.default_rng(seed)
        self.time_s = self.turned = 0.0
        self.times_lost = 0
        self.localizer = Localizer(
            Pose(0, 0, 0), self.reading(), planned, camera_range_m=3, mount=MOUNT, noise=NoiseConfig()
        )

    def reading(self):
        wheel_m = 0.115 * self.turned
        return BaseReading(time_s=self.time_s, left_m=-wheel_m, right_m=wheel_m, gyro_heading_rad=self.turned)

    def turn(self, turns):
        for _ in range(round(turns * math.tau / 0.07)):
            self.time_s, self.turned = self.time_s + 0.1, self.turned + 0.07
            self.truth = self.truth._replace(heading_rad=self.truth.heading_rad + 0.07)
            sightings = [sight(self.truth, marker, self.rng.normal(0, 0.009)) for marker in self.real]
            seen = tuple(
                Sighting(int(self.rng.integers(len(self.real))), s.bearing_rad)
                if self.rng.random() < self.wrong_ids
                else s
                for s in sightings
                if abs(s.bearing_rad) < 0.52
            )
            was_lost = self.localizer.is_lost
            self.estimate = self.localizer.update([self.reading()], [View(self.time_s, seen)])
            self.times_lost += self.localizer.is_lost and not was_lost
        return self

    def assert_found(self):
        estimate, (x, y, heading) = self.estimate, self.truth
        errors = np.abs([estimate.x - x, estimate.y - y, wrap_angle(estimate.heading_rad - heading)])
        assert self.localizer.is_confirmed and not self.localizer.is_lost
        assert (errors < np.minimum(0.1, 3.5 * sigmas(estimate))).all()


def moved(markers, *indices):
    """Half a metre along the wall."""
    return [replace(m, x=m.x - m.y / 4, y=m.y + m.x / 4) if i in indices else m for i, m in enumerate(markers)]


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(-3, 3), st.integers(3, 9))
@settings(max_examples=30)
def test_exact_bearings_give_the_exact_pose(x, y, heading, count):
    markers = ring(count)
    rays = [Ray(m.id, MOUNT.x_m, MOUNT.y_m, sight((x, y, heading), m).bearing_rad, 1e-4, 1e-4) for m in markers]
    pose = Resection(rays, markers, 3, all_round=False).solve().pose
    assert (pose.x, pose.y, wrap_angle(pose.heading_rad - heading)) == pytest.approx((x, y, 0), abs=1e-6)


@pytest.mark.parametrize("truth", [(0, 0, math.pi), (0.9, -0.6, 1.0), (0, 0.9, 0)])
@pytest.mark.parametrize("count", [4, 8])
def test_a_wrong_start_is_noticed_and_mended(truth, count):
    robot = Spinner(ring(count), truth).turn(2.5)
    assert robot.times_lost == 1
    robot.assert_found()


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_itself_despite_wrong_ids_repeated_ids_and_a_moved_marker(seed):
    elsewhere = [replace(m, id=m.id * 3 % 7) for m in ring(7, (5, 0))]
    robot = Spinner(ring(7) + elsewhere, (0.5, 0.4, seed), moved(ring(7), seed), wrong_ids=0.1, seed=seed)
    robot.localizer.forget_pose()
    robot.turn(3).assert_found()
    assert robot.times_lost == 0


def test_four_markers_will_do_after_a_look_all_round():
    robot = Spinner(ring(4), (0.4, 0.3, 2))
    robot.localizer.forget_pose()
    assert robot.turn(0.9).localizer.is_lost
    robot.turn(0.4).assert_found()


@pytest.mark.parametrize(
    ("planned", "real"),
    [
        (ring(2), ring(2)),
        (ring(6) + ring(6, (10, 0)), ring(6)),
        (ring(4), moved(ring(4), 1)),
        (ring(6), moved(ring(6), 0)[:3]),
        (ring(3), moved(ring(3), 0)),
    ],
    ids=["two markers", "twin rooms", "one of four moved", "unchecked three, and others missing", "one of three moved"],
)
def test_it_stays_lost_rather_than_guess(planned, real):
    robot = Spinner(planned, (0.2, 0.1, 2), real)
    robot.localizer.forget_pose()
    assert robot.turn(2).localizer.is_lost
    assert not robot.localizer.is_confirmed


@pytest.mark.parametrize("east_m", [0, 0.45, 0.6])
def test_a_marker_that_the_others_check_loosely_must_fit_closely(east_m):
    markers = [replace(m, x=x, y=y) for m, (x, y) in zip(ring(4), [(2, 0), (0, 2), (-2, 0), (-1.5, 1.3)], strict=True)]
    markers[3] = replace(markers[3], facing_deg=0)
    robot = Spinner(markers, (0, 0, 2), [markers[0], replace(markers[1], x=east_m), *markers[2:]])
    robot.localizer.forget_pose()
    robot.turn(2)
    assert robot.localizer.is_lost == bool(east_m)


def test_wrong_ids_and_a_moved_marker_raise_no_alarm():
    robot = Spinner(ring(6), (0.03, -0.04, 0.03), moved(ring(6), 3), wrong_ids=0.05).turn(3)
    assert robot.times_lost == 0
    robot.assert_found()


def test_an_alarm_raised_by_a_moved_marker_is_withdrawn_for_good():
    markers = ring(3)
    robot = Spinner(markers, (0, 0, 0), [replace(markers[0], x=1.7, y=1.1), *markers[1:]]).turn(3)
    assert robot.times_lost == 1
    robot.assert_found()


def test_a_robot_that_drives_on_is_not_locked_out_by_its_gate():
    """Its wheels slip round by 0.5 rad in a blind stretch, and then it sees only two markers."""
    markers = [replace(marker, x=8, y=y, facing_deg=180) for marker, y in zip(ring(2), (-2, 2), strict=True)]
    robot = Spinner(markers, (0, 0, 0))
    for step in range(1, 300):
        time_s, heading = step / 10, 0.5 * (step > 20)
        reading = BaseReading(time_s=time_s, left_m=step / 100, right_m=step / 100, gyro_heading_rad=heading)
        seen = tuple(sight((step / 100, 0, 0), marker) for marker in markers if not 10 < step < 25)
        estimate = robot.localizer.update([reading], [View(time_s, seen)])
    assert math.hypot(estimate.x - step / 100, estimate.y) < 0.2 and abs(estimate.heading_rad) < 0.05


def test_no_markers_neither_confirm_nor_deny():
    robot = Spinner([], (1, 1, 1)).turn(1)
    assert not robot.localizer.is_lost and not robot.localizer.is_confirmed


def test_a_checkpoint_taken_while_lost_carries_on_alike():
    first, second = (Spinner(ring(6), (0.5, 0.5, 2)).turn(0.6) for _ in range(2))
    assert second.localizer.is_lost
    saved = msgspec.json.encode(second.localizer.save())
    second.localizer = Localizer.restored(msgspec.json.decode(saved, type=FullCheckpoint))
    assert first.turn(1.5).estimate == second.turn(1.5).estimate
    second.assert_found()


@pytest.mark.parametrize("turns", [0.6, 2.5], ids=["lost", "found"])
def test_a_minimal_checkpoint_alone_is_enough_to_carry_on(turns):
    robot = Spinner(ring(6), (0.5, 0.5, 2)).turn(turns)
    was_lost, saved = robot.localizer.is_lost, msgspec.json.encode(robot.localizer.save())
    robot.localizer = Localizer.restored(msgspec.json.decode(saved, type=MinimalCheckpoint))
    assert robot.localizer.is_lost == was_lost
    robot.turn(1.5).assert_found()
    assert robot.times_lost == 1
