import math

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from msgspec.structs import replace

from agent.control.follower import RouteFollower
from agent.control.recovery import Recovery
from agent.control.steering import ControlConfig
from agent.pilot import CONTROL_PERIOD_S
from agent.safety.monitor import BASE_SILENCE_S, BATTERY_SAG_S, CAMERA_SILENCE_S, SafetyConfig
from agent.safety.wheel_checks import GyroCheck
from hal.interfaces import BaseReading
from pilotage.geometry import Pose
from pilotage.link.messages import Assign, Cancel, Release, RoutePoint, State
from pilotage.markers import Marker
from pilotage.platform import KOBUKI
from tests.agent.rover import Rover, assignment

MARKER = Marker(id=7, x=0.5, y=0.6, facing_deg=-90)
ROUTE = replace(assignment((0, 0), (1, 0), (0, 0)), markers=(MARKER,))
LIMITS, CONTROL = SafetyConfig(), ControlConfig()
SWITCHES = ["bumper", "cliff", "wheel_drop", "overcurrent", "charging"]


@pytest.fixture
def driving():
    rover = Rover().start(ROUTE)
    rover.run(2)
    return rover


class Mishaps(RuleBasedStateMachine):
    """Whatever happens, and in whatever order, docs/reference/states.md holds in every control period."""

    def __init__(self):
        super().__init__()
        self.rover = Rover()
        self.plans = 0
        self.lifted_s = -math.inf
        self.base_heard_s = self.camera_heard_s = self.rover.now_s

    @initialize(steps=st.sampled_from([0, 1, 30]))
    def begin(self, steps):
        self.command("assign", None)
        if steps:
            self.command("release", None)
            self.wait(steps)

    @rule(name=st.sampled_from(SWITCHES), steps=st.sampled_from([1, 20]))
    def press(self, name, steps):
        self.rover.flags[name] = True
        self.wait(steps)
        del self.rover.flags[name]

    @rule(device=st.sampled_from(["base_on", "camera_on", "motors_on"]), steps=st.sampled_from([1, 15, 70]))
    def interrupt(self, device, steps):
        setattr(self.rover, device, False)
        self.wait(steps)
        setattr(self.rover, device, True)

    @rule(volts=st.sampled_from([16.0, 13.9, 13.0]))
    def battery(self, volts):
        self.rover.flags["battery_v"] = volts

    @rule(kind=st.sampled_from(["assign", "release", "cancel"]), switch=st.none() | st.sampled_from(SWITCHES))
    def command(self, kind, switch):
        self.plans += kind == "assign"
        fields = {"stamp": self.rover.stamp(), "plan_id": str(self.plans)}
        message = {
            "assign": Assign(assignment=ROUTE, **fields),
            "release": Release(up_to_m=2, **fields),
            "cancel": Cancel(reason="by hand", **fields),
        }[kind]
        before = dict(self.rover.flags)
        self.rover.flags |= {switch: True} if switch else {}
        self.step(message)
        self.rover.flags = before

    @rule(steps=st.sampled_from([1, 10, 70]))
    def wait(self, steps):
        for _ in range(steps):
            self.step()

    def step(self, *inbox):
        rover = self.rover
        before, (last_speed, last_turn) = rover.status, rover.commands[-1]
        status = rover.step(*inbox)
        now_s, (speed, turn) = rover.now_s, rover.commands[-1]
        self.base_heard_s = now_s if rover.base_on else self.base_heard_s
        self.camera_heard_s = now_s if rover.camera_on else self.camera_heard_s
        self.lifted_s = now_s if rover.flags.get("wheel_drop") else self.lifted_s
        if before.state.ended and status.plan_id == before.plan_id:
            assert (status.state, status.reason) == (before.state, before.reason)
        if status.state in (State.CHECKING, State.HOLDING, State.SEARCHING, State.FAILED, State.STOPPED):
            assert status.reason
        if speed or turn:
            assert status.state.under_way and status.state is not State.HOLDING
            assert status.progress.released_m > 0
            assert not any(rover.flags.get(name) for name in SWITCHES)
            assert now_s - self.lifted_s >= LIMITS.settle_s
            assert now_s - self.base_heard_s <= BASE_SILENCE_S
            assert now_s - self.camera_heard_s <= CAMERA_SILENCE_S
            assert 0 <= speed <= ROUTE.speed_mps and abs(turn) <= CONTROL.max_turn_rate_radps
            assert abs(speed - last_speed) <= CONTROL.acceleration_mps2 * CONTROL_PERIOD_S + 1e-9
            assert abs(turn - last_turn) <= math.radians(CONTROL.turn_acceleration_dps2) * CONTROL_PERIOD_S + 1e-9


TestMishaps = Mishaps.TestCase
TestMishaps.settings = settings(max_examples=60, stateful_step_count=15, deadline=None, derandomize=True)


def test_a_lifted_robot_settles_and_then_only_turns_in_steps_until_it_gives_up(driving):
    driving.flags = {"wheel_drop": True, "cliff": True}
    assert driving.run(2).state is State.HOLDING
    driving.flags = {}
    assert "stand clear" in driving.run(LIMITS.settle_s - 0.1).reason
    driving.commands.clear()
    start = driving.pose
    assert driving.run(120, until=State.FAILED).reason.startswith("lost")
    assert not any(speed for speed, _ in driving.commands)
    assert driving.pose.heading_rad - start.heading_rad == pytest.approx(2 * math.tau, abs=0.7)
    turning = "".join("x" if turn else "." for _, turn in driving.commands)
    assert sum(len(pause) >= 20 for pause in turning.split("x")) >= 20
    assert "it is lost" in driving.assign(ROUTE, plan_id="new").ack.refusal


def test_the_battery_warns_and_then_stops_but_a_dip_does_neither():
    rover = Rover().start(assignment((0, 0), (20, 0)))
    rover.flags = {"battery_v": 12.0}
    assert not rover.run(BATTERY_SAG_S - 0.5).warnings
    rover.flags = {"battery_v": 16.0}
    rover.step()
    rover.flags = {"battery_v": 14.0}
    status = rover.run(BATTERY_SAG_S + 0.5)
    assert (status.state, status.battery_v) == (State.DRIVING, 14.0)
    assert "battery" in status.warnings[0]
    rover.flags = {"battery_v": 13.2}
    assert rover.run(BATTERY_SAG_S + 0.5).state is State.FAILED
    assert "battery is flat" in rover.assign(assignment((rover.pose.x, 0), (0, 0)), plan_id="new").reason


def test_after_a_hang_it_ramps_up_from_rest_and_says_so(driving):
    driving.now_s += 2
    assert "held up" in driving.step().warnings[0]
    assert driving.commands[-1][0] <= CONTROL.acceleration_mps2 * CONTROL_PERIOD_S + 1e-9


@pytest.mark.parametrize(
    ("left_m", "right_m", "gyro_share", "disagrees"),
    [
        (-0.004, 0.004, 0.0, True),
        (0.004, -0.004, 0.1, True),
        (-0.004, 0.004, -1.0, True),
        (0.0100, 0.0104, 0.0, True),  # A wide circle, with the gyro frozen.
        (-0.004, 0.004, 0.5, False),  # Slip.
        (0.0100, 0.0108, 0.001, False),  # Straight, on wheels that differ by 8 %.
    ],
)
def test_the_gyro_is_held_against_the_encoders(left_m, right_m, gyro_share, disagrees):
    check, turn_rad = GyroCheck(KOBUKI.track_m), gyro_share * (right_m - left_m) / 0.23
    readings = [
        BaseReading(time_s=i, left_m=i * left_m, right_m=i * right_m, gyro_heading_rad=i * turn_rad) for i in range(999)
    ]
    assert any(check.disagrees(reading, True) for reading in readings) == disagrees


@pytest.mark.parametrize(
    ("found", "objection"), [((0.5, -1.4), None), ((0.5, -1.6), "max_detour_m"), ((0.6, 1.2), "marker 7 is in the way")]
)
def test_the_way_back_to_the_route_must_be_short_and_clear(found, objection):
    recovery = Recovery(on_the_first_leg(2.0), ROUTE, CONTROL, LIMITS, KOBUKI)
    outcome = recovery.step(0, Pose(*found, 0), 0, True)
    assert objection in outcome if objection else outcome == (0, 0)


@pytest.mark.parametrize(("x", "released_m", "rejoin_x"), [(0.7, 2, 0.7), (0.7, 0.4, 0.4), (-1, 2, 0), (1.5, 2, 1)])
def test_it_rejoins_its_leg_no_further_on_than_was_released(x, released_m, rejoin_x):
    assert on_the_first_leg(released_m).rejoin(Pose(x, 0.5, 0)) == pytest.approx((rejoin_x, 0))


@pytest.mark.parametrize(("driven_m", "rejoin_x"), [(0.2, 0), (0.8, 0.7)])
def test_it_goes_back_to_a_target_that_it_had_only_just_left(driven_m, rejoin_x):
    follower = on_the_first_leg(2.0, assignment(RoutePoint(0, 0, "bench"), (1, 0)))
    follower.step(0, Pose(driven_m, 0, 0), False)
    assert follower.rejoin(Pose(0.7, 0.5, 0)) == pytest.approx((rejoin_x, 0))


def test_a_robot_that_keeps_losing_its_place_gives_up():
    recovery = Recovery(on_the_first_leg(2.0), ROUTE, CONTROL, LIMITS, KOBUKI)
    outcomes = [recovery.step(0, pose, 0, True) for pose in [None, Pose(0.5, 0, 0)] * 3 + [None]]
    assert outcomes[:-1] == [(0, 0)] * 6
    assert "again and again" in outcomes[-1]


def on_the_first_leg(released_m, route=ROUTE):
    follower = RouteFollower(route, CONTROL, KOBUKI)
    follower.released_m = released_m
    for _ in range(2):
        follower.step(0, Pose(0, 0, 0), True)
    return follower
