"""Saving from the page loses nothing."""

import json

import pytest
from msgspec.structs import replace

from pilotage import load_mission
from station.floor_plan.drawing import read_drawing
from station.web.mission_editor import MissionEditor
from tests.sim.plans import there_and_back
from tests.station.floor_plan.drawings import WIDTH_M, draw

WRITTEN = "# Mind the step.\nmap: floor.yaml\nrobots: [{name: no, x: 1, y: 1}]\ntargets: targets.csv\n"
TABLE = "name;x;y\n007;2,5;1\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "floor.pgm").write_bytes(b"P5 40 40 255\n" + b"\xfe" * 1600)
    (tmp_path / "floor.yaml").write_text(
        "image: floor.pgm\nresolution: 0.1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.2\n"
    )
    (tmp_path / "targets.csv").write_text(TABLE)
    (tmp_path / "room.yaml").write_text(WRITTEN)
    return tmp_path / "room.yaml"


def rename(editor, name):
    editor.change(json.dumps(editor.for_page()["mission"] | {"name": name}), editor.revision)
    return editor.save()


def test_comments_tables_and_the_map_survive(path):
    editor = MissionEditor.of_file(path)
    assert "Nothing has changed" in editor.save()
    assert path.read_text() == WRITTEN
    report = rename(editor, "Küche")
    assert "room.yaml.bak" in report and "CSV" in report
    assert (path.with_name("room.yaml.bak").read_text(), path.with_name("targets.csv").read_text()) == (WRITTEN, TABLE)
    assert "map: floor.yaml" in path.read_text() and "free" not in path.read_text()
    assert load_mission(path) == editor.mission

    assert ".bak" not in rename(editor, "again")
    path.write_text("# Edited meanwhile.\n")
    assert "room.yaml-2.bak" in rename(editor, "once more")
    assert path.with_name("room.yaml-2.bak").read_text() == "# Edited meanwhile.\n"
    assert path.with_name("room.yaml.bak").read_text() == WRITTEN


@pytest.mark.parametrize("name", ["null", "NuLL", "~", "1e3", "a: b # c", "{[,]}", "'\"", "<<", "🤖", "a\u2028b"])
def test_any_name_is_read_back(path, name):
    editor = MissionEditor.of_file(path)
    mission = editor.for_page()["mission"] | {"targets": [{"name": name, "x": 1e-7, "y": 1}]}
    editor.change(json.dumps(mission), 0)
    editor.save()
    assert load_mission(path) == editor.mission


def test_a_plans_mission_gets_a_new_file_that_holds_its_floor(path):
    plan = there_and_back()
    plan = replace(plan, mission=replace(plan.mission, map="../gone.yaml", floor=load_mission(path).floor))
    path.with_name("plan-mission.yaml").write_text("mine")
    MissionEditor.of_plan(plan, path.with_name("plan.json")).save()
    assert path.with_name("plan-mission.yaml").read_text() == "mine"
    assert load_mission(path.with_name("plan-mission-2.yaml")) == replace(plan.mission, map=None)


@pytest.mark.parametrize("rules", ["{}", "{max_error_m: null}"])
def test_format_2_keeps_its_meaning_and_its_walls(path, rules):
    path.write_text(f"format: 2\nlocalization: {rules}\n{WRITTEN}")
    before, editor = load_mission(path), MissionEditor.of_file(path)
    assert "walls" not in editor.for_page()["floor"]
    rename(editor, "new")
    assert load_mission(path) == replace(before, name="new")


def post(editor, **fields):
    editor.change(json.dumps(editor.for_page()["mission"] | fields), editor.revision)
    editor.save()
    return load_mission(editor.path)


def test_a_new_or_erased_map_replaces_only_the_pages_own(path):
    original, editor = path.with_name("floor.pgm").read_bytes(), MissionEditor.of_file(path)
    assert "Moved onto the floor: no, 007" in editor.take_drawing(read_drawing(draw(), "plan").pixels, WIDTH_M)
    whole = post(editor)
    cut = post(editor, erased=[[4.8, 4.5, 5.2, 5.5], [-9, -9, -1, -1]])
    assert whole.map == cut.map == "room-map.yaml"
    assert cut.floor == editor.mission.floor
    assert 40 <= cut.floor.cells().sum() - whole.floor.cells().sum() <= 80  # A metre of a thin wall.

    path.with_name("room-map.png").write_text("painted")
    undone = post(editor, erased=[])
    assert (undone.map, undone.floor) == ("room-map-2.yaml", whole.floor)
    assert path.with_name("room-map.png").read_text() == "painted"
    assert path.with_name("floor.pgm").read_bytes() == original


def test_walls_with_no_map_are_saved_as_walls_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    editor = MissionEditor.blank()
    assert post(editor, walls=[[[1, -1], [1, 1]]]) == editor.mission
    assert editor.mission.floor.wall_cells().any() and editor.for_page()["floor"] is None
    assert "floor" not in editor.path.read_text()
    assert post(editor, walls=[]).floor is None
