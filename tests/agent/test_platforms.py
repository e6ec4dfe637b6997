"""The agent on bases that are not a Kobuki."""

import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from agent import load_config
from agent.control.recovery import Recovery
from agent.estimation.checkpoint import FullCheckpoint
from agent.estimation.localizer import Localizer
from agent.estimation.models import move
from agent.estimation.odometry import Motion
from deploy.installer import probe
from pilotage.errors import InputError
from pilotage.geometry import Pose
from pilotage.link.messages import State
from pilotage.noise import NoiseConfig
from pilotage.platform import KOBUKI, Platform
from tests.agent.estimation.test_eif import slopes
from tests.agent.rover import Rover, assignment
from tests.agent.safety.test_monitor import CONTROL, LIMITS, ROUTE, on_the_first_leg

CORNERS = assignment((0, 0), (2, 0), (2, 1), (0, 0), speed_mps=2)
GYROLESS = Platform(radius_m=0.3, track_m=0.5, has_gyro=False)


def driven(platform):
    rover = Rover(platform=platform).start(CORNERS)
    assert rover.run(120, until=State.DONE).state is State.DONE
    assert rover.pose[:2] == pytest.approx((0, 0), abs=0.04)
    return rover


def configured(folder, lines):
    (folder / "agent.yaml").write_text(f"name: a\ncamera: {{kind: opencv}}\n{lines}\n")
    return load_config(folder / "agent.yaml")


@pytest.mark.parametrize(("top_mps", "top_dps"), [(0.3, 20), (0.9, 180)])
def test_the_platform_sets_the_top_speed_and_turn_rate(top_mps, top_dps):
    speeds, turn_rates = np.abs(driven(Platform(max_speed_mps=top_mps, max_turn_rate_dps=top_dps)).commands).T
    assert speeds.max() == pytest.approx(top_mps, rel=0.05) and speeds.max() <= top_mps
    assert math.degrees(turn_rates.max()) == pytest.approx(min(top_dps, CONTROL.max_turn_rate_dps))


@pytest.mark.parametrize("least_dps", [25, 50])
def test_a_turn_on_the_spot_is_below_the_least_rate_only_on_a_ramp(least_dps):
    commands = driven(Platform(min_turn_rate_dps=least_dps)).commands
    slow = "".join("x" if not speed and 0 < abs(turn) < math.radians(least_dps) else " " for speed, turn in commands)
    assert max(map(len, slow.split())) <= least_dps / (CONTROL.turn_acceleration_dps2 * 0.05) + 1


def test_with_no_gyro_it_steers_by_its_wheels_and_is_less_sure_of_its_heading():
    with_gyro, without = (driven(platform).status.estimate for platform in (KOBUKI, GYROLESS))
    assert without.covariance[2][2] > 2 * with_gyro.covariance[2][2]


def test_with_no_gyro_a_checkpoint_carries_on_alike():
    original = driven(GYROLESS).pilot.localizer
    saved = msgspec.json.decode(msgspec.json.encode(original.save()), type=FullCheckpoint)
    later = replace(saved.reading, time_s=saved.reading.time_s + 1, left_m=saved.reading.left_m + 0.1)
    assert Localizer.restored(saved).update([later], []) == original.update([later], [])


def test_with_no_gyro_the_jacobian_is_the_slope_of_the_motion_model():
    state = np.array([1, 2, 0.7, 0.02, -0.01, 0.01, 0.001, 0, 0, 0, 0])
    step = Motion(0.3, 0.05, 0.4, 0.2, 0.4, 1.0), NoiseConfig(), 0.5
    np.testing.assert_allclose(move(state.tolist(), *step)[1], slopes(lambda s: move(s, *step)[0], state), atol=1e-7)


@pytest.mark.parametrize(
    ("sensor", "reads"),
    [
        ("has_bumper", {"bumper": True}),
        ("has_cliff_sensors", {"cliff": True}),
        ("has_wheel_drop", {"wheel_drop": True}),
        ("has_battery_voltage", {"battery_v": 0.0}),
    ],
)
@pytest.mark.parametrize("fitted", [True, False])
def test_only_a_sensor_that_is_fitted_stops_it(sensor, reads, fitted):
    rover = Rover(platform=Platform(**{sensor: fitted})).start(assignment((0, 0), (9, 0)))
    rover.flags = reads
    status = rover.run(6)
    assert (status.state is State.DRIVING and not status.warnings) != fitted
    assert (status.battery_v is None) == (sensor == "has_battery_voltage" and not fitted)


def test_a_wider_robot_needs_more_room_past_a_marker():
    def outcome(platform):
        return Recovery(on_the_first_leg(2.0), ROUTE, CONTROL, LIMITS, platform).step(0, Pose(0.8, 1.2, 0), 0, True)

    assert outcome(KOBUKI) == (0, 0)
    assert "marker 7 is in the way" in outcome(Platform(radius_m=0.3))


@pytest.mark.parametrize(
    ("lines", "top_mps"),
    [
        ("platform: kobuki\nbase: {kind: kobuki}", 0.7),
        ("platform: {max_speed_mps: 1.5}", 1.5),
        ("platform: {max_speed_mps: 1.5}\ncontrol: {max_speed_mps: 0.7}", 0.7),
        ("platform: {max_speed_mps: 0.3}\ncontrol: {max_speed_mps: 0.7}", 0.3),
        ("control: {max_speed_mps: 1.2}", 1.2),
    ],
)
def test_the_top_speed_in_a_config_and_in_its_deployed_copy(tmp_path, capsys, lines, top_mps):
    config = configured(tmp_path, lines)
    assert config.control.speed_limit_mps(config.resolved_platform) == top_mps
    probe.describe(str(tmp_path / "agent.yaml"))
    (tmp_path / "copy.json").write_bytes(msgspec.json.encode(msgspec.json.decode(capsys.readouterr().out)["settings"]))
    assert load_config(tmp_path / "copy.json") == config


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("platform: kobuky", "did you mean 'kobuki'"),
        ("base: {kind: create}", "base.kind: unknown value 'create'"),
        ("platform: {track_m: 0.5}", "puts the wheels outside"),
        ("platform: {min_turn_rate_dps: 70}", "raise control.max_turn_rate_dps"),
    ],
)
def test_a_mistake_is_named(tmp_path, lines, complaint):
    with pytest.raises(InputError, match=complaint):
        configured(tmp_path, lines)
