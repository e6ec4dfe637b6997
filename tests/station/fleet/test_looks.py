"""Planned looks, as the station sees them."""

import math

import pytest
from msgspec.structs import replace

from pilotage.noise import LOOK_S
from pilotage.plan import ErrorProfile
from planner.accuracy.steps import turn_rate_radps
from sim.settings import Settings
from station.fleet.assignments import assigned_route
from station.fleet.reasons import Reason, ReasonCode
from tests.sim.plans import make_plan
from tests.station.fleet.harness import Fleet

PLAIN = make_plan({"a": [(0, 0), (1, 0), (1, 1)]}, speed_mps=0.5)


def with_looks(plan, *looks_deg):
    """For the first route, from its first waypoint on."""
    route = plan.routes[0]
    looking = [replace(point, looks_deg=looks) for point, looks in zip(route.waypoints, looks_deg, strict=False)]
    route = replace(route, waypoints=(*looking, *route.waypoints[len(looking) :]))
    return replace(plan, routes=(route, *plan.routes[1:]))


def test_the_timetable_and_the_time_limit_allow_for_looks():
    plan, robot = with_looks(PLAIN, (90,), (45,)), PLAIN.mission.fleet[0]
    stops_s = assigned_route(plan, plan.routes[0]).course(robot).dwell_s
    assert stops_s == pytest.approx([LOOK_S + math.pi / turn_rate_radps(robot), LOOK_S, 0, 0])
    assert Settings().time_limit_s(plan) > Settings().time_limit_s(PLAIN) + sum(stops_s)


def test_new_routes_keep_the_looks_ahead_and_those_under_way():
    fleet = Fleet(with_looks(PLAIN, (90,), (-90, 180), (45,)))
    robot = fleet.dispatcher.robots["a"]
    while not robot.persisted.visited:
        fleet.run(0.1)
    fleet.dispatcher.route_changes.request(Reason(ReasonCode.STAND_OFF))
    fleet.run(2)
    looks_deg = [[round(math.degrees(look)) for look in point.looks_rad] for point in robot.route.points]
    assert looks_deg == [[-90, 180], [45], []]
    assert fleet.run(60).completed


def test_what_is_left_of_a_format_2_route_keeps_its_predicted_errors():
    profile = ErrorProfile(along_m=(0, 2, 3), error_m=(0.1, 0.1, 0.28))
    routes = (replace(PLAIN.routes[0], predicted_error=profile),)
    fleet = Fleet(replace(PLAIN, routes=routes, mission=replace(PLAIN.mission, format=2)))
    robot = fleet.run(3).robots["a"]
    whole_m = robot.length_m
    fleet.dispatcher.route_changes.request(Reason(ReasonCode.STAND_OFF))
    fleet.run(3)
    driven_m = whole_m - robot.length_m
    assert driven_m > 0.5
    assert [robot.planned_at(along_m - driven_m)[1] for along_m in (2, 3)] == pytest.approx([0.12, 0.3])


def test_waiting_for_a_robot_that_looks_is_no_stand_off():
    crossing = make_plan({"a": [(-0.1, 0), (1, 0)], "b": [(0, -1), (0, 1)]}, headings_deg={"b": 90}, speed_mps=0.5)
    fleet = Fleet(with_looks(crossing, (120, -120, 120, -120)), patience_s=4)
    plan_id = fleet.dispatcher.assignment.plan_id
    assert fleet.run(8).describe("b") == ("waiting", "for a")
    assert fleet.run(90).completed and fleet.dispatcher.assignment.plan_id == plan_id
