"""Files as they were first written with range, which every later release must open. Never regenerate or edit them."""

import tarfile
from pathlib import Path

import pytest
from msgspec.structs import replace

from agent import load_config
from agent.replay.runner import replay
from cli.main import main
from pilotage import load_mission, load_plan
from planner import plan_faults
from station.web.mission_editor import open_mission_or_plan
from tests.deploy.conftest import small_wheel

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


def test_the_station_opens_either():
    assert open_mission_or_plan(STORED / "mission.yaml")[1] is None
    assert open_mission_or_plan(STORED / "plan.json")[1].format == 2


@pytest.mark.parametrize("name", ["mission.yaml", "plan.json"])
def test_a_bundle_sets_the_camera_and_the_body_as_planned(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cli.deploy.gather_wheels", lambda _, folder: [small_wheel(folder, "any", {})])
    assert main(["deploy", str(STORED / name), "--station", "127.0.0.1", "--keys", "keys", "--out", "out"]) == 0
    with tarfile.open("out/pilotage-alpha.tar") as bundle:
        (settings,) = (member for member in bundle if member.name.endswith("agent.yaml"))
        Path("agent.yaml").write_bytes(bundle.extractfile(settings).read())
    config = load_config("agent.yaml")
    assert (config.camera.width, config.camera.height, config.platform.radius_m) == (800, 600, 0.2)
