import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from agent.estimation.eif import InformationFilter
from agent.estimation.localizer import Localizer
from agent.estimation.models import ROBOT_STATES, expect_bearing, follow_arc, move, start_variances
from agent.estimation.odometry import Motion
from hal.interfaces import BaseReading, CameraMount, Sighting, View
from pilotage.geometry import Pose
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig

NOISE = NoiseConfig()
MOUNT = CameraMount()


def wrap(angle):
    return math.atan2(math.sin(angle), math.cos(angle))


def test_the_whole_localizer_agrees_with_a_plain_ekf():
    """Round and round, so that headings and bearings both pass through +/-180 degrees."""
    rng = np.random.default_rng(1)
    markers = [Marker(id=i, x=3 * math.cos(i), y=3 * math.sin(i), facing_deg=math.degrees(i) + 180) for i in (0, 2, 4)]
    speed, turn_rate, period = 0.2, 0.5, 0.1
    step = Motion(
        speed * period * math.cos(turn_rate * period / 2),
        speed * period * math.sin(turn_rate * period / 2),
        turn_rate * period,
        0.015,
        0.025,
        period,
    )
    rates = step.forward_m / period, turn_rate

    def reading(n):
        return BaseReading(time_s=n * period, left_m=n * 0.015, right_m=n * 0.025, gyro_heading_rad=n * step.turn_rad)

    localizer = Localizer(Pose(0, 0, 3), reading(0), markers, camera_range_m=3, mount=MOUNT, noise=NOISE)
    truth = np.array([0.03, -0.04, 3.02, 0.01, -0.005, 0.002, 0.0005, 0.005, 0.0, 0.0, 0.0])
    x = np.array([0, 0, 3.0] + [0] * 14)
    P = np.diag(start_variances(NOISE) + [NOISE.marker_position_m**2] * 6)
    for n in range(1, 300):
        truth = move(truth.tolist(), step, NOISE)[0]
        bearings = [
            wrap(expect_bearing(truth.tolist(), (m.x, m.y), MOUNT, rates).bearing_rad + rng.normal(0, 0.003))
            for m in markers
        ]
        view = View(n * period, tuple(Sighting(m.id, z) for m, z in zip(markers, bearings, strict=True)))
        estimate = localizer.update([reading(n)], [view])

        F, Q = np.eye(17), np.zeros((17, 17))
        x[:11], F[:11, :11], Q[:11, :11] = move(x.tolist(), step, NOISE)
        if n == 1:  # A marker counts from its second sighting, so the localizer takes the first two steps as one.
            x[:11] = [0, 0, 3.0] + [0] * 8
            continue
        if n == 2:
            cos, sin = math.cos(step.turn_rad), math.sin(step.turn_rad)
            forward = step.forward_m * (1 + cos) - step.leftward_m * sin
            leftward = step.leftward_m * (1 + cos) + step.forward_m * sin
            both = Motion(forward, leftward, *(2 * value for value in step[2:]))
            x[:11], F[:11, :11], Q[:11, :11] = move([0, 0, 3.0] + [0] * 8, both, NOISE)
        P = F @ P @ F.T + Q
        H, R, innovation = np.zeros((3, 17)), np.zeros((3, 3)), np.zeros(3)
        for i, (m, z) in enumerate(zip(markers, bearings, strict=True)):
            expected = expect_bearing(x.tolist(), (m.x + x[11 + 2 * i], m.y + x[12 + 2 * i]), MOUNT, rates)
            H[i, :11] = expected.robot_jacobian
            H[i, 11 + 2 * i : 13 + 2 * i] = -H[i, :2]
            R[i, i] = math.radians(NOISE.bearing_deg) ** 2 + (NOISE.frame_time_s * expected.sweep_radps) ** 2
            R[i, i] += (np.trace(P[:2, :2]) * (H[i, :2] @ H[i, :2])) ** 2 / 2
            innovation[i] = wrap(z - expected.bearing_rad)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        before, x = x, x + K @ innovation
        T = np.eye(17)
        x[:3], T[:3, :3], _ = follow_arc(before, x)
        P = T @ (np.eye(17) - K @ H) @ P @ T.T

        assert max(abs(estimate.x - x[0]), abs(estimate.y - x[1]), abs(wrap(estimate.heading_rad - x[2]))) < 1e-8
        np.testing.assert_allclose(estimate.covariance, P[:3, :3], rtol=0, atol=1e-12)
    assert math.dist(x[:2], truth[:2]) < 0.03


def test_measurements_add_to_the_information():
    information = InformationFilter(np.array([1.0, 2.0]), np.diag([0.5, 0.25]))
    information.update(np.array([[1.0, 0.0]]), np.array([3.0]), np.array([0.5]))
    np.testing.assert_allclose(information.information()[0], np.diag([4, 4]))
    np.testing.assert_allclose(information.information()[1], [10, 8])


def test_renewing_states_keeps_what_is_known_of_the_others():
    information = InformationFilter(np.array([1.0, 2.0]), np.array([[2.0, 1.0], [1.0, 3.0]]))
    information.renew(slice(1, 2), 5.0)
    np.testing.assert_allclose(np.linalg.inv(information.information()[0]), np.diag([2, 5]))
    np.testing.assert_allclose(information.information()[1], [0.5, 0])


def slopes(function, state):
    nudges = np.eye(ROBOT_STATES) * 1e-6
    return np.array([(function((state + d).tolist()) - function((state - d).tolist())) / 2e-6 for d in nudges]).T


@given(st.lists(st.floats(-1, 1), min_size=17, max_size=17))
def test_the_jacobians_are_the_slopes_of_the_models(numbers):
    state = np.array(numbers[:11]) * [1, 1, 3, 0.02, 0.02, 0.01, 0.001, 0.02, 0, 0.05, 0.05]
    motion = Motion(*numbers[11:16], abs(numbers[16]))
    found = move(state.tolist(), motion, NOISE)[1]
    np.testing.assert_allclose(found, slopes(lambda s: move(s, motion, NOISE)[0], state), atol=1e-7)
    found = expect_bearing(state.tolist(), (3, 1), MOUNT, (0.2, 0.5)).robot_jacobian
    np.testing.assert_allclose(
        found, slopes(lambda s: expect_bearing(s, (3, 1), MOUNT, (0.2, 0.5)).bearing_rad, state), atol=1e-7
    )
