"""Files as format 1 wrote them, which every later release must open. Never regenerate or edit them."""

import json
import shutil
from contextlib import closing
from pathlib import Path

from agent import load_config
from agent.replay.runner import replay
from pilotage import load_mission, load_plan
from pilotage.io.typed_reader import load_document
from pilotage.link.keys import list_keys, load_robot_key, load_station_key, public_key
from planner import plan_faults
from sim.faults.scenario import Scenario
from station.fleet.dispatcher import Dispatcher
from station.store import Store

STORED = Path(__file__).with_name("format1")


def test_a_mission_with_its_table_and_map():
    mission = load_mission(STORED / "mission.yaml")
    assert (mission.targets[0].x, mission.floor.width, mission.fleet[0].max_trip_m) == (2.5, 80, 20)


def test_a_plan():
    plan = load_plan(STORED / "plan.json")
    assert (plan.cost.total, len(plan.markers), plan_faults(plan)) == (6, 4, [])
    assert plan.mission == load_mission(STORED / "mission.yaml")


def test_an_agents_settings():
    config = load_config(STORED / "agent.yaml")
    assert (config.name, config.camera.mount.x_m, config.safety.battery_stop_v) == ("alpha", -0.087, 13.2)


def test_a_fault_scenario():
    assert [fault.at_s for fault in load_document(STORED / "faults.yaml", Scenario).faults] == [3, 2, 8]


def test_a_log():
    (robot,) = replay(STORED / "alpha.mcap").robots
    assert (robot.name, robot.estimates, robot.sightings) == ("alpha", 61, 64)


def test_a_run_that_was_under_way(tmp_path):
    plan = load_plan(STORED / "plan.json")
    with closing(Store(shutil.copy(STORED / "run.sqlite", tmp_path), plan)) as store:
        dispatcher = Dispatcher(plan, saved=store.unfinished())
    assert (dispatcher.started, dispatcher.targets_visited, dispatcher.completed) == (True, 1, False)


def test_keys(tmp_path):
    """Spelled out here, since git would not keep their mode."""
    station, robot = "1" * 40, "2" * 40
    grant = {"robot": "alpha", "public_key": public_key(robot), "made": "2026-12-20T00:00:00Z"}
    for name, fields in {
        "station.key": {"kind": "station key", "secret_key": station},
        "allowed.json": {"kind": "allow-list", "keys": [grant]},
        "a.key": {
            "kind": "robot key",
            "robot": "alpha",
            "secret_key": robot,
            "station_public_key": public_key(station),
        },
    }.items():
        (tmp_path / name).write_text(json.dumps({"format": 1} | fields))
        (tmp_path / name).chmod(0o600)
    assert load_station_key(tmp_path).secret_key == station
    assert load_robot_key(tmp_path / "a.key", "alpha").secret_key == robot
    assert [(key.robot, key.revoked) for key in list_keys(tmp_path)] == [("alpha", None)]
