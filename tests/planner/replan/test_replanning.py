import math
import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from pilotage.errors import InputError
from pilotage.geometry import Pose, distance_to_segment
from pilotage.occupancy_grid import FloorGrid, floor_of
from pilotage.plan import Cost, Landmark, Plan, Route, Waypoint
from pilotage.platform import KOBUKI
from planner import plan_faults
from planner.replan import replan
from tests.planner.missions import mission

DEAD_RADIUS_M = 0.33
KEEP_M = DEAD_RADIUS_M + KOBUKI.radius_m + 0.2
NARROW = {"range_m": 3, "fov_deg": 60}


def plan_of(task, floor=None, **orders):
    """Every site is placed, and each robot drives straight between the targets that are listed for it."""
    places = {target.name: Waypoint(x=target.x, y=target.y, target=target.name) for target in task.targets}
    routes = []
    for robot in task.robots:
        home, names = Waypoint(x=robot.x, y=robot.y), orders.get(robot.name, "").split()
        points = (home, *(places.get(name, home) for name in names), home) if names else (home,)
        routes.append(Route(robot=robot.name, waypoints=points))
    return Plan(
        status="feasible",
        lower_bound=0,
        solve_s=0,
        makespan_s=0,
        cost=Cost(total=0, travel=0, landmarks=0),
        landmarks=tuple(Landmark(site=site.name, x=site.x, y=site.y, markers=()) for site in task.sites),
        routes=tuple(routes),
        mission=replace(task, floor=floor),
    )


def plain(robots, targets, sites=()):
    return mission(robots, targets, sites, landmarks_in_view=0, clearance_m=0.45)


def give_up(plan, dead, at, open_targets=None, **remaining):
    """The others are at the start of their routes, unless told otherwise."""
    remaining = {route.robot: route for route in plan.routes if route.robot != dead} | remaining
    return replan(
        plan,
        positions={name: Pose(*xy(route)[0], 0) for name, route in remaining.items()},
        remaining=remaining,
        open_targets=[target.name for target in plan.mission.targets] if open_targets is None else open_targets,
        obstacles=[(*at, DEAD_RADIUS_M)],
        time_limit_s=math.inf,
    )


def xy(route):
    return [(point.x, point.y) for point in route.waypoints]


def nearest_m(route, place):
    return min((distance_to_segment(place, *run) for run in pairwise(xy(route))), default=math.inf)


def kinds(result):
    return {name: reason.partition(":")[0] for name, reason in result.unserved.items()}


def two_rooms(*doors_y):
    """8 x 6 m, with a wall at x = 4 and doors 0.9 m wide."""
    free = np.ones((120, 160), bool)
    free[:, 79:81] = False
    for y in doors_y:
        free[round(y * 20) - 9 : round(y * 20) + 9] = True
    return FloorGrid.pack(free, 0.05, (0, 0))


def touches_wall(route, grid):
    points = [point for run in pairwise(xy(route)) for point in np.linspace(*run, int(math.dist(*run) / 0.05) + 2)]
    return any(floor_of(grid).nearest_wall(tuple(point), KOBUKI.radius_m + 0.03) for point in points)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 1, 2]), st.sampled_from([None, 14]), st.booleans())
def test_each_target_is_served_once_or_named_and_nothing_is_touched(seed, has_map, in_view, max_trip_m, by_makespan):
    draw = random.Random(seed)
    cells = draw.sample([(x, y) for x in (0.8, 1.9, 3, 5, 6.1, 7.2) for y in (0.8, 1.9, 3, 4.1, 5.2)], 20)
    places = [(x + draw.uniform(-0.2, 0.2), y + draw.uniform(-0.2, 0.2)) for x, y in cells]
    robots = [(*place, {"max_trip_m": max_trip_m, "max_trips": draw.choice([None, 1])}) for place in places[:3]]
    targets = [(*place, {"robots": draw.choice([None, None, ["r0"], ["r1"]])}) for place in places[3:11]]
    task = mission(robots, targets, places[11:], NARROW, landmarks_in_view=in_view, clearance_m=0.45)
    task = replace(task, objective="makespan" if by_makespan else "total_cost")
    plan = plan_of(task, two_rooms(draw.uniform(1, 5)) if has_map else None)
    dead_at = draw.uniform(0.5, 7.5), draw.uniform(0.5, 5.5)

    result = give_up(plan, "r0", dead_at)

    served = [name for route in result.routes.values() for name in route.targets]
    assert sorted([*served, *result.unserved]) == [target.name for target in task.targets]
    for robot in task.fleet[1:]:
        route, depot = result.routes[robot.name], (robot.x, robot.y)
        assert xy(route)[0] == depot
        assert nearest_m(route, dead_at) >= min(KEEP_M, math.dist(depot, dead_at)) - 1e-5
        assert all(nearest_m(route, post) >= 0.45 for post in places[11:])
        assert not (has_map and touches_wall(route, plan.mission.floor))
        if math.dist(depot, dead_at) >= KEEP_M:
            faults = plan_faults(replace(plan, routes=(route,)))
            assert not [fault for fault in faults if fault.startswith(robot.name) and "too few" not in fault]
    assert give_up(plan, "r0", dead_at) == result


def test_a_survivors_own_leg_goes_round_the_dead_robot():
    plan = plan_of(plain([(2, 3), (0, 0)], [(4, 0)]), r1="t0")
    route = give_up(plan, "r0", (2, 0)).routes["r1"]
    assert route.targets == ("t0",)
    assert nearest_m(route, (2, 0)) >= KEEP_M
    assert route.length_m < 9.5


def test_a_route_that_is_not_in_the_way_stays_as_it_was():
    plan = plan_of(plain([(9, 9), (0, 0)], [(4, 0), (4, 3)]), r1="t0 t1")
    assert give_up(plan, "r0", (9, 9)).routes["r1"] == plan.routes[1]


def test_it_takes_the_other_door_and_says_so_when_there_is_none():
    task = plain([(6, 1), (1, 1.5)], [(7, 1.5)])
    floor = two_rooms(1.5, 4.7)
    route = give_up(plan_of(task, floor), "r0", (4, 1.5)).routes["r1"]
    assert route.targets == ("t0",)
    assert not touches_wall(route, floor)
    assert kinds(give_up(plan_of(task, two_rooms(1.5)), "r0", (4, 1.5))) == {"t0": "no room"}


def test_with_no_map_it_does_not_go_round_behind_a_wall_site():
    walls = [(0, -0.5, {"facing_deg": 90}), (0, 0.5, {"facing_deg": -90})]
    assert kinds(give_up(plan_of(plain([(3, 0), (0, 0)], [(4, 0)], walls)), "r0", (2, 0))) == {"t0": "no room"}


def test_reasons():
    targets = [(1, 0), (5, 0.3), (0, 1, {"robots": ["r0"]}), (0, 9)]
    result = give_up(plan_of(mission([(5, 5), (0, 0)], targets, camera=NARROW)), "r0", (5, 0))
    assert result.routes["r1"].targets == ("t0",)
    assert kinds(result) == {"t1": "blocked", "t2": "not allowed", "t3": "too long blind"}


def test_it_chains_the_dead_robots_legs_where_the_direct_way_is_blind():
    task = mission([(0, 1), (0, 0)], [(8, 1), (8, 9), (0, 9)], camera=NARROW)
    route = give_up(plan_of(task, r0="t0 t1 t2"), "r0", (20, 20), ["t1"]).routes["r1"]
    visits = [(point.target, point.passing) for point in route.waypoints if point.target]
    assert visits == [("t0", True), ("t1", None), ("t2", True)]


def test_blind_stretches_add_up_across_a_stop():
    assert kinds(give_up(plan_of(mission([(9, 9), (0, 0)], [(3, 0)], camera=NARROW)), "r0", (9, 9))) == {
        "t0": "too long blind"
    }


@pytest.mark.parametrize(("max_trips", "unserved"), [(1, {"t1": "too far"}), (2, {})])
def test_what_was_driven_counts_against_the_trip(max_trips, unserved):
    robots = [(9, 9), (0, 0, {"max_trip_m": 10, "max_trips": max_trips})]
    plan = plan_of(plain(robots, [(4, 0), (0, 3)]), r0="t1", r1="t0")
    rest = Route(robot="r1", waypoints=(Waypoint(x=4, y=0), Waypoint(x=0, y=0)))
    result = give_up(plan, "r0", (9, 9), ["t1"], r1=rest)
    assert kinds(result) == unserved
    assert xy(result.routes["r1"])[:2] == [(4, 0), (0, 0)]


def test_a_robot_that_has_made_its_last_trip_stays_home():
    plan = plan_of(plain([(9, 9), (0, 0, {"max_trips": 1})], [(4, 0), (0, 3)]), r0="t1", r1="t0")
    result = give_up(plan, "r0", (9, 9), ["t1"], r1=Route(robot="r1", waypoints=(Waypoint(x=0, y=0),)))
    assert "max_trips" in result.unserved["t1"]
    assert xy(result.routes["r1"]) == [(0, 0)]


def test_makespan_shares_the_work():
    task = replace(plain([(9, 9), (0, 0), (1, 0)], [(-2, 4), (3, 4)]), objective="makespan")
    routes = give_up(plan_of(task), "r0", (9, 9)).routes
    assert (routes["r1"].targets, routes["r2"].targets) == (("t0",), ("t1",))


@pytest.mark.parametrize(("dead_at", "short_m"), [((9, 9), 0), ((0.1, 0), 0.9)])
def test_the_way_home_is_given_however_blind_and_ends_as_near_as_it_can(dead_at, short_m):
    plan = plan_of(mission([(9, 9), (0, 0)], [(8, 0)], camera=NARROW), r1="t0")
    rest = Route(robot="r1", waypoints=(Waypoint(x=5, y=5), *plan.routes[1].waypoints[1:]))
    route = give_up(plan, "r0", dead_at, [], r1=rest).routes["r1"]
    assert not route.targets
    assert math.dist(xy(route)[-1], (0, 0)) <= short_m
    assert nearest_m(route, dead_at) >= KEEP_M


def test_a_blind_way_home_does_not_cost_the_targets_before_it():
    plan = plan_of(mission([(9, 9), (0, 0)], [(7, 0), (1, 0)], camera=NARROW))
    result = give_up(plan, "r0", (9, 9), r1=Route(robot="r1", waypoints=(Waypoint(x=7, y=0),)))
    assert result.routes["r1"].targets == ("t0",)
    assert kinds(result) == {"t1": "too long blind"}


def test_with_no_robot_left_every_target_is_named():
    assert kinds(give_up(plan_of(plain([(0, 0)], [(1, 1)])), "r0", (0, 0))) == {"t0": "not allowed"}


def test_a_robot_that_is_too_near_an_obstacle_only_moves_away():
    plan = plan_of(plain([(0, 0)], [(0.3, 0)]))
    result = replan(
        plan, positions={"r0": Pose(0.5, 0, 0)}, remaining={}, open_targets=["t0"], obstacles=[(0, 0, 9)] * 2
    )
    assert kinds(result) == {"t0": "blocked"}
    assert nearest_m(result.routes["r0"], (0, 0)) >= 0.5


def test_bad_input_is_named():
    plan = plan_of(plain([(0, 0), (2, 0)], [(1, 1)]))
    with pytest.raises(InputError, match="no target 'valve'"):
        give_up(plan, "r0", (0, 0), ["valve"])
    with pytest.raises(InputError, match="finite"):
        give_up(plan, "r0", (math.nan, 0))
