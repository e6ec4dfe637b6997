import math
from collections import Counter
from itertools import combinations

import pytest
from msgspec.structs import replace

from pilotage import InputError, NoPlanError
from pilotage.markers import MarkerStyle
from planner import plan_faults, plan_mission
from tests.planner.missions import mission, scattered

NEAR_SITES = [(5, 5), (5, -5)]


def refusal(instance):
    with pytest.raises(NoPlanError) as caught:
        plan_mission(instance)
    return str(caught.value)


def test_a_target_with_no_sites_near_it_is_named_with_a_remedy():
    message = refusal(mission([(0, 0)], [(10, 0), (42, 0)], NEAR_SITES))
    assert "t1: too few sites are within camera range" in message
    assert "t0" not in message
    assert "range_m 10% longer" in message


def test_targets_beyond_a_gap_in_the_sites_are_named():
    sites = [*NEAR_SITES, (205, 5), (205, -5)]
    assert "t1, t2: every way there and back" in refusal(mission([(0, 0)], [(10, 0), (200, 0), (210, 0)], sites))


def test_clearance_is_suggested_when_it_is_the_cause():
    assert "clearance_m: 3 " in refusal(mission([(0, 0)], [(10, 0)], NEAR_SITES, clearance_m=6))


def test_a_trip_limit_is_suggested_when_the_targets_conflict():
    sites = [(15, 1), (15, -1), (-15, 1), (-15, -1)]
    assert "raise max_trips" in refusal(mission([(0, 0, {"max_trips": 1})], [(30, 0), (-30, 0)], sites))
    assert plan_mission(mission([(0, 0, {"max_trips": 2})], [(30, 0), (-30, 0)], sites)).cost.total == 124


def test_a_mission_with_no_targets_keeps_everyone_home():
    plan = plan_mission(mission([(1, 2)], []))
    assert (plan.status, plan.cost.total, len(plan.routes[0].waypoints)) == ("optimal", 0, 1)


@pytest.mark.parametrize("solver", ["scip", "mip"])
def test_stopping_early_gives_a_valid_plan_and_a_true_bound(solver):
    instance = scattered(28, 3, seed=2, segment_m=10)
    optimum = plan_mission(instance).cost.total
    news = []
    plan = plan_mission(instance, solver=solver, on_progress=news.append, should_stop=lambda: bool(news))
    assert plan.status == "feasible"
    assert plan_faults(plan) == []
    assert 0 < plan.lower_bound <= optimum <= plan.cost.total + 1e-9


def test_the_same_input_gives_the_same_plan():
    first, second = (replace(plan_mission(scattered(24, 3, seed=9)), solve_s=0) for _ in range(2))
    assert first == second


def test_a_post_has_a_marker_on_each_face_and_a_wall_site_has_one():
    plan = plan_mission(mission([(0, 0)], [(10, 0)], [(5, 9), (5, -9, {"facing_deg": 90})]))
    post, wall = plan.landmarks
    assert {(m.x, m.y, m.facing_deg) for m in post.markers} == {(5.1, 9, 0), (5, 9.1, 90), (4.9, 9, 180), (5, 8.9, -90)}
    assert [(m.x, m.y, m.facing_deg) for m in wall.markers] == [(5, -9, 90)]
    assert [marker.id for marker in plan.markers] == [0, 1, 2, 3, 4]


def test_ids_repeat_only_far_apart_once_the_dictionary_runs_out():
    corridor = mission([(0, 0)], [(300, 0)], [(x, 3) for x in range(0, 301, 10)], segment_m=5)
    plan = plan_mission(replace(corridor, markers=MarkerStyle(dictionary="DICT_APRILTAG_16h5")))
    assert max(Counter(marker.id for marker in plan.markers).values()) == 2
    assert all(math.dist((a.x, a.y), (b.x, b.y)) > 70 for a, b in combinations(plan.markers, 2) if a.id == b.id)


@pytest.mark.parametrize(
    "arguments", [{"solver": "cplex"}, {"time_limit_s": 0}, {"time_limit_s": math.nan}, {"seed": -1}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        plan_mission(mission([(0, 0)], []), **arguments)


def test_a_dead_end_is_served_by_passing_through_a_target_again():
    corner = mission([(0, 0)], [(60, 0, {"dwell_s": 5}), (60, 60)], [(30, 1), (30, -1), (61, 30), (59, 30)])
    assert "revisits: true brings every target within reach" in refusal(corner)
    plan = plan_mission(replace(corner, revisits=True))
    visits = [(point.target, point.passing) for point in plan.routes[0].waypoints[1:-1]]
    assert visits == [("t0", None), ("t1", None), ("t0", True)]
    assert (plan.status, plan.makespan_s) == ("optimal", pytest.approx(240 / 0.2 + 5))


def test_a_target_beyond_the_trip_limit_is_named():
    assert "t1: there and back is longer" in refusal(
        mission([(0, 0, {"max_trip_m": 30})], [(10, 0), (16, 0)], NEAR_SITES)
    )


def test_a_large_mixed_fleet_gets_a_plan_within_every_limit_and_a_true_bound():
    instance = scattered(90, 6, seed=1, side_m=170, segment_m=10)
    robots = [replace(robot, speed_mps=0.2 + n / 10, max_trip_m=330) for n, robot in enumerate(instance.robots)]
    news = []
    plan = plan_mission(
        replace(instance, robots=tuple(robots), objective="makespan"),
        on_progress=news.append,
        should_stop=lambda: len({progress.cost for progress in news}) > 2,
    )
    assert (plan.status, plan_faults(plan)) == ("feasible", [])
    assert 0 < plan.lower_bound < plan.makespan_s
    assert all(route.targets for route in plan.routes[2:])


@pytest.mark.parametrize("end", [(3, 0), (1.2, 0), (0, 0.6), (0.3, -0.3), (-2.1, 1.5)])
def test_rounding_does_not_decide_whether_a_site_on_the_route_is_seen(end):
    x, y = end
    sites = [(round(x / 3, 1), round(y / 3, 1)), (9 * x, 9 * y, {"cost": 5}), (-9 * x, -9 * y, {"cost": 5})]
    rules = {"landmarks_in_view": 1, "segment_m": math.hypot(x, y) / 2.9, "max_blind_m": 9}
    plan = plan_mission(mission([(0, 0)], [end], sites, {"range_m": 35, "fov_deg": 60}, **rules))
    assert plan.cost.landmarks == 6


def test_more_work_than_the_fleet_may_drive_is_refused_with_both_figures():
    grid = [(x, y) for x in range(1, 21) for y in range(20)]
    robots = [(0, 0, {"max_trips": 2, "max_trip_m": 60}), (9, -1, {"max_trips": 0})]
    assert "at least 400.0 m of driving, and the robots may drive 120.0 m" in refusal(
        mission(robots, grid, landmarks_in_view=0)
    )
