"""Each robot gets the room that its own body needs, in a fleet of one kind or of several."""

import math
import random

import pytest
from msgspec.structs import replace

from pilotage.geometry import Pose
from pilotage.link.messages import RouteProgress, State, Status
from pilotage.platform import KOBUKI, Platform, PlatformSpec
from planner.traffic.conflict_zones import USUAL_ERROR_M, Lane
from station.fleet.dispatcher import Dispatcher
from station.traffic import UnorderableError, arrange
from station.traffic.separation import keep_clear, occupied_region
from tests.sim.plans import make_plan
from tests.station.traffic.test_reservations import LAYOUTS, anywhere, drive, loop

SMALL_M, LARGE_M = KOBUKI.radius_m, 0.3
WIDER = [(LARGE_M, SMALL_M), (SMALL_M, LARGE_M), (LARGE_M, LARGE_M)]


def with_platforms(routes, *platforms, **options):
    plan = make_plan(routes, **options)
    robots = tuple(replace(robot, platform=own) for robot, own in zip(plan.mission.robots, platforms, strict=True))
    return replace(plan, mission=replace(plan.mission, robots=robots))


def sized(routes, radii_m, **options):
    return with_platforms(routes, *(PlatformSpec(radius_m=radius_m) for radius_m in radii_m), **options)


@pytest.mark.parametrize("radii_m", WIDER)
@pytest.mark.parametrize("layout", ["crossing", "head on", "over a robot with no work"])
def test_traffic_keeps_wider_bodies_further_apart(layout, radii_m):
    def least_gap_m(radii_m):
        courses = [c._replace(platform=Platform(radius_m=r)) for c, r in zip(LAYOUTS[layout], radii_m, strict=True)]
        return drive(arrange(dict(zip("ab", courses, strict=True)), anywhere), random.Random(0))

    assert least_gap_m(radii_m) >= sum(radii_m) + math.hypot(USUAL_ERROR_M, USUAL_ERROR_M)
    assert least_gap_m(radii_m) > least_gap_m((SMALL_M, SMALL_M))


def test_a_holding_point_is_found_for_bodies_that_need_more_than_two_metres():
    huge = Platform(radius_m=1.0)
    courses = {"a": loop((0, 0), (12, 0))._replace(platform=huge), "b": loop((6, 0))._replace(platform=huge)}
    assert abs(arrange(courses, anywhere).courses["b"].points[1][1]) > 2


@pytest.mark.parametrize("radii_m", WIDER)
def test_depots_that_suit_two_kobukis_are_too_near_for_a_wider_body(radii_m):
    routes = {"a": [(0, 0), (1, 0)], "b": [(0, 0.75), (0, 2)]}
    Dispatcher(sized(routes, (SMALL_M, SMALL_M)))
    with pytest.raises(UnorderableError, match=f"need {sum(radii_m) + 0.04 + math.hypot(0.2, 0.2):.2f} m"):
        Dispatcher(sized(routes, radii_m))


def test_a_holding_point_needs_room_from_the_walls_for_the_robot_that_goes_there():
    routes, walls = (
        {"a": [(0, 0), (4, 0)], "idler": [(2, 0)]},
        [(9, 1.32, -90), (9, -1.32, 90), (-1, 0, 0), (5, 0, 180)],
    )
    Dispatcher(sized(routes, (LARGE_M, SMALL_M), walls=walls))
    with pytest.raises(UnorderableError, match="no room for them to stand aside"):
        Dispatcher(sized(routes, (SMALL_M, LARGE_M), walls=walls))


@pytest.mark.parametrize("radii_m", WIDER)
def test_the_separation_monitor_stops_a_robot_sooner_by_as_much_as_the_bodies_are_wider(radii_m):
    def limit_m(radii_m):
        a, b = Dispatcher(sized({"a": [(0, 0), (6, 0)], "b": [(3, 5)]}, radii_m)).robots.values()
        a.report = Status(robot="a", boot_id="", time_s=0, state=State.DRIVING)
        a.persisted.place, a.persisted.progress = Pose(1.5, 0, 0), RouteProgress(along_m=1.5)
        a.reserve(3.0)
        b.give_up((3, 0), is_removed=False)
        keep_clear([a, b], 0, lambda: False)
        assert a.held_by == "b"
        return a.limit_m

    assert limit_m((SMALL_M, SMALL_M)) - limit_m(radii_m) == pytest.approx(sum(radii_m) - 2 * SMALL_M, abs=0.05)


@pytest.mark.parametrize("roll_on_s", [0.5, 10])
def test_a_silent_robot_is_given_the_floor_that_its_own_base_may_roll_on_to(roll_on_s):
    plan = with_platforms({"a": [(0, 0), (6, 0)]}, PlatformSpec(roll_on_s=roll_on_s), speed_mps=0.4)
    robot = Dispatcher(plan).robots["a"]
    robot.persisted.active_boot_id = "gone"
    assert occupied_region(robot, 0).points[:, 0].max() == pytest.approx(0.4 * roll_on_s)


def test_a_platform_that_turns_slowly_is_expected_later():
    course = loop((0, 0), (1, 0))
    slow = course._replace(platform=Platform(max_turn_rate_dps=10, min_turn_rate_dps=5))
    assert Lane(slow).entry_s[-1] == pytest.approx(2 / 0.2 + 180 / 10)
    assert Lane(course).entry_s[-1] < 15
