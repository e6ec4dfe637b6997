from msgspec.structs import replace

from pilotage.geometry import Pose
from pilotage.mission import Target
from planner.replan import replan
from tests.planner import offices
from tests.planner.offices import floor, mission_on


def test_a_robot_takes_over_only_what_the_markers_can_serve():
    """Its own target is near a wall; another is along that wall, and a third far out in the open."""
    plan = offices.plan(mission_on(floor(30, 30), [(1, 1)], [(4, 1.5)]))
    extra = Target(name="near", x=2.5, y=1.8), Target(name="far", x=20, y=20)
    plan = replace(plan, mission=replace(plan.mission, targets=plan.mission.targets + extra))
    (route,) = plan.routes
    found = replan(
        plan, positions={"r0": Pose(1, 1, 1.57)}, remaining={"r0": route}, open_targets=["t0", "near", "far"]
    )
    new = found.routes["r0"]
    assert sorted(new.targets) == ["near", "t0"]
    assert found.unserved["far"].startswith("too few markers")
    assert any(at.looks_deg for at in new.waypoints)
    assert max(new.predicted_error.error_m) <= 0.25
    assert abs(new.predicted_error.along_m[-1] - new.length_m) < 1e-3
