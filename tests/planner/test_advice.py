from msgspec.structs import replace

from planner.accuracy.prediction import room_faults, with_predicted_error
from planner.advice import MarkerChanges, plan_warnings
from tests.sim.plans import make_plan


def test_a_tight_place_just_after_a_blind_stretch_is_warned_of():
    walls = [(5.3, -0.5, 180), (5.8, 0.5, 180), (5.8, -0.5, 180), (4.6, 0.45, -90)]
    plan = make_plan({"alpha": [(0, 0), (5, 0)]}, walls=walls, range_m=1.9, fov_deg=100)

    def on_the_way_out(faults):
        return [fault for fault in faults if "wall3" in fault and "from its depot" in fault]

    assert not on_the_way_out(room_faults(plan))
    assert on_the_way_out(plan_warnings(plan))


def test_a_few_tight_places_are_named_and_the_rest_counted():
    plan = make_plan({"alpha": [(0, 0), (12, 0)]}, posts=[(x, 0.2) for x in (2, 4, 6, 8, 10)])
    *named, rest = plan_warnings(plan)
    assert len(named) == 3 and "at 2 more places" in rest


def test_a_parked_robot_that_the_station_can_pull_over_is_no_fault():
    walls = [(x, y, facing) for x, facing in [(5, 180), (-1, 0)] for y in (-1, 1)]
    plan = make_plan({"alpha": [(0, 0), (4, 0)], "bravo": [(2, 0)]}, walls=walls, range_m=9)
    assert any(room_faults(plan)) and plan_warnings(with_predicted_error(plan)) == []


def test_markers_that_share_an_id_are_matched_by_place():
    def plan_with(*xs):
        plan = make_plan({"alpha": [(0, 0)]}, walls=[(x, 5, 0) for x in xs])
        return replace(
            plan, landmarks=tuple(replace(at, markers=(replace(at.markers[0], id=0),)) for at in plan.landmarks)
        )

    changes = MarkerChanges.between(plan_with(1, 50), plan_with(20, 50, 90))
    assert [[marker.x for marker in group] for group in changes] == [[50], [90], [20], []]
