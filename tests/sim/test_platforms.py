"""Robots that are not Kobukis."""

import pytest

from pilotage.errors import InputError
from pilotage.platform import KOBUKI
from sim import simulate
from sim.fast.bases import DirectBase, SteppedClock
from sim.faults.kinds import Carried
from sim.world.ground_truth import World
from tests.sim.plans import PERFECT, make_plan, there_and_back, with_platform
from tests.sim.world.test_ground_truth import drive
from tests.sim.world.test_walls import on, room

NO_SENSORS = {f"has_{name}": False for name in ("gyro", "bumper", "cliff_sensors", "wheel_drop", "battery_voltage")}
OBSTACLES = {
    "wall": (on(room(), make_plan({"a": [(0, 1)]})), 1.0),
    "post": (make_plan({"a": [(0, 0)]}, posts=[(1, 0)]), 0.9),
    "robot": (make_plan({"a": [(0, 0)], "b": [(1, 0)]}), 1 - KOBUKI.radius_m),
}


@pytest.mark.parametrize("kind", OBSTACLES)
@pytest.mark.parametrize("radius_m", [KOBUKI.radius_m, 0.3])
def test_a_larger_robot_touches_sooner(kind, radius_m):
    plan, face_x = OBSTACLES[kind]
    world = World(with_platform(plan, "a", radius_m=radius_m), PERFECT, 0)
    drive(world, 6, a=(0.2, 0.2))
    (hit,) = world.collisions
    assert hit.kind == kind
    assert 0.2 * hit.time_s == pytest.approx(face_x - radius_m, abs=0.015)


def test_a_kobuki_touches_a_larger_robot_sooner():
    world = World(with_platform(OBSTACLES["robot"][0], "b", radius_m=0.3), PERFECT, 0)
    drive(world, 6, a=(0.2, 0.2))
    assert world.bodies["a"].pose.x == pytest.approx(0.7 - KOBUKI.radius_m, abs=0.005)


def test_the_drive_has_the_platforms_track_and_limits():
    plan = with_platform(make_plan({"a": [(0, 0)]}), radius_m=0.3, track_m=0.5, max_speed_mps=1.2, max_turn_rate_dps=30)
    world = World(plan, PERFECT, 0)
    body = world.bodies["a"]
    drive(world, 1, a=(2, 2))
    assert body.pose.x == pytest.approx(1.2)
    DirectBase(body, SteppedClock()).drive(0, 3)
    drive(world, 1)
    assert body.pose.heading_rad == pytest.approx(body.platform.max_turn_rate_radps)
    assert body.right_m - body.left_m == pytest.approx(0.5 * body.pose.heading_rad)


def test_an_absent_sensor_reads_nothing():
    plan = with_platform(OBSTACLES["post"][0], **NO_SENSORS)
    world = World(plan, PERFECT, 0, [Carried(at_s=7, turn_deg=90)])
    world.schedule.begin(0)
    drive(world, 6, a=(0.2, 0.2))
    assert world.collisions and not world.bodies["a"].reading(world.now_s).bumper
    drive(world, 2)
    lifted = world.bodies["a"].reading(world.now_s)
    assert world.bodies["a"].pose.heading_rad > 0.5
    assert not any([lifted.cliff, lifted.wheel_drop, lifted.gyro_heading_rad, lifted.battery_v])


@pytest.mark.parametrize(
    "fields", [{"radius_m": 0.3, "track_m": 0.5}, NO_SENSORS, {"max_turn_rate_dps": 8, "min_turn_rate_dps": 5}]
)
def test_another_platform_completes_its_mission(fields):
    summary = simulate(with_platform(there_and_back(), **fields))
    assert summary.completed and not summary.robots[0].incidents


def test_a_real_agent_is_given_its_platform():
    assert simulate(with_platform(there_and_back(0.3), radius_m=0.3, **NO_SENSORS), fidelity="full").completed


def test_what_cannot_be_simulated_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not fit the emulated Kobuki"):
        simulate(with_platform(there_and_back(), track_m=0.3), fidelity="full")
    (tmp_path / "faults.yaml").write_text("faults: [{kind: bumper}]")
    with pytest.raises(InputError, match="has_bumper"):
        simulate(with_platform(there_and_back(), has_bumper=False), faults=tmp_path / "faults.yaml")
