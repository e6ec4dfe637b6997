import pytest
from msgspec.structs import replace

from pilotage.plan import Waypoint
from planner import plan_faults, plan_mission
from tests.planner.missions import mission


@pytest.fixture(scope="module")
def plan():
    return plan_mission(mission([(0, 0)], [(10, 0), (10, 10)], [(3, 7), (7, 3)], clearance_m=1))


def with_rules(plan, **rules):
    return replace(plan, mission=replace(plan.mission, localization=replace(plan.mission.localization, **rules)))


def with_waypoints(plan, change):
    return replace(plan, routes=(replace(plan.routes[0], waypoints=change(plan.routes[0].waypoints)),))


def with_robot(plan, **fields):
    return replace(plan, mission=replace(plan.mission, robots=(replace(plan.mission.robots[0], **fields),)))


def test_a_good_plan_has_no_faults(plan):
    assert plan_faults(plan) == []


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda p: replace(p, landmarks=p.landmarks[:1]), "sees too few landmarks"),
        (lambda p: with_rules(p, clearance_m=3), "passes too near"),
        (lambda p: with_rules(p, range_margin_m=30), "sees too few landmarks"),
        (lambda p: with_waypoints(p, lambda w: w[:-1]), "does not start and end at its depot"),
        (lambda p: with_waypoints(p, lambda w: w[:1] + w[2:]), "is visited 0 times"),
        (lambda p: with_waypoints(p, lambda w: w + w[1:]), "is visited 2 times"),
        (lambda p: with_waypoints(p, lambda w: (w[0], Waypoint(x=9, y=9, target="t1"), w[0])), "at the wrong place"),
        (lambda p: with_robot(p, max_trips=0), "more than 0 trips"),
        (lambda p: replace(p, cost=replace(p.cost, total=1)), "claims a cost"),
    ],
)
def test_each_broken_rule_is_named(plan, damage, fault):
    assert fault in "\n".join(plan_faults(damage(plan)))
