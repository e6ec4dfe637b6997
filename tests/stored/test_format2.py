"""Files as they were first written with range, which every later release must open. Never regenerate or edit them."""

from pathlib import Path

from msgspec.structs import replace

from agent.replay.runner import replay
from pilotage import load_mission, load_plan
from planner import plan_faults

STORED = Path(__file__).with_name("format2")


def test_a_log_with_ranges():
    summary = replay(STORED / "alpha.mcap")
    (robot,) = summary.robots
    assert (robot.name, robot.times_lost, robot.reproduced) == ("alpha", 1, True)
    assert not summary.problems


def test_a_mission_with_its_platform_and_camera():
    mission = load_mission(STORED / "mission.yaml")
    (robot,) = mission.fleet
    assert (robot.platform.radius_m, robot.camera.width_px, robot.camera.range_m) == (0.2, 800, 4)
    assert (mission.localization.landmarks_in_view, mission.localization.max_error_m) == (0, 0.17)


def test_a_plan_with_its_looks():
    plan = load_plan(STORED / "plan.json")
    assert (plan.format, plan_faults(plan)) == (2, [])
    assert plan.routes[0].waypoints[0].looks_deg
    assert replace(plan.mission, sites=()) == load_mission(STORED / "mission.yaml")
