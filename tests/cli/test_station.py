"""`pilotage station` on files that are not quite what the planner wrote."""

import logging

from msgspec.structs import replace

from cli.main import main
from pilotage import save_plan
from station.comms.robot_link import StationLink
from tests.sim.plans import make_plan

PLAN = make_plan({"alpha": [(0, 0), (1, 0)]})


def station(path):
    return main(["station", str(path), "--bind", "tcp://127.0.0.1:*"])


def test_a_plan_that_leaves_a_target_out_is_not_completed(tmp_path, capsys):
    save_plan(replace(PLAN, routes=()), tmp_path / "plan.json")
    assert station(tmp_path / "plan.json") == 1
    verdict = capsys.readouterr().out
    assert "not completed: 0 of 1 targets" in verdict
    assert "is on no route" in verdict


def test_a_depot_that_was_moved_after_planning_is_refused(tmp_path, capsys):
    mission = replace(PLAN.mission, robots=(replace(PLAN.mission.robots[0], x=3),))
    save_plan(
        replace(PLAN, mission=mission, routes=(replace(PLAN.routes[0], waypoints=PLAN.routes[0].waypoints[:1]),)),
        tmp_path / "plan.json",
    )
    assert station(tmp_path / "plan.json") == 2
    assert "does not start at its depot" in capsys.readouterr().err


def test_a_file_that_is_neither_a_plan_nor_a_mission_is_refused(tmp_path, capsys):
    (tmp_path / "notes.yaml").write_text("robots: []\ntargts: []\n")
    assert station(tmp_path / "notes.yaml") == 2
    assert "line 2: unknown field 'targts'" in capsys.readouterr().err


def test_the_command_leaves_the_links_logger_as_it_found_it(tmp_path, caplog):
    caplog.set_level(logging.INFO, StationLink.__module__)
    save_plan(replace(PLAN, routes=()), tmp_path / "plan.json")
    station(tmp_path / "plan.json")
    assert logging.getLogger(StationLink.__module__).level == logging.INFO


def test_a_broken_plan_is_not_taken_for_a_mission(tmp_path, capsys):
    (tmp_path / "plan.json").write_text('{"lower_bound": 1, "status": "splendid"}')
    assert station(tmp_path / "plan.json") == 2
    assert "splendid" in capsys.readouterr().err
