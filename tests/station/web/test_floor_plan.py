"""From an architect's picture to a completed run, in Chromium, with no file edited by hand."""

import math

import numpy as np
import pypdfium2
import pytest
from playwright.sync_api import expect

from pilotage import load_mission, load_plan
from pilotage.occupancy_grid import floor_of
from tests.station.floor_plan.drawings import draw
from tests.station.web.test_browser import on_screen, press, type_in
from tests.waiting import wait_for


def tap(page, x, y):
    page.mouse.click(*on_screen(page, x, y))


def drag(page, start, end):
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=2)
    page.mouse.up()


def downloaded(page, button, folder):
    with page.expect_download() as download:
        press(page, button)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def test_a_picture_becomes_a_plan_a_kit_and_a_completed_run(serve, page, tmp_path):
    station = serve("--sim", "--speed", "10")
    page.goto(station.url)

    def load(name, content):
        with page.expect_file_chooser() as chooser:
            press(page, "Load floor plan")
        chooser.value.set_files({"name": name, "mimeType": "image/png", "buffer": content})

    def plan():
        press(page, "Plan")
        wait_for(lambda: (now := station.ask("state"))["refusal"] or (now["plan_is_current"] and not now["planning"]))
        assert not station.ask("state")["refusal"]
        expect(page.locator("#result #download-kit:enabled")).to_be_visible()
        return station.ask("plans")["latest"]["markers"]

    load("notes.png", b"not a picture")
    expect(page.locator("#notice")).to_contain_text("not a PNG, JPEG or PDF")
    load("flat.png", draw(style="double"))
    expect(page.locator("#floor-hint")).to_contain_text("Tap two points")
    tap(page, 1, 0.7)
    tap(page, 9, 0.7)
    type_in(page, "Distance (m)", "8000")
    expect(page.locator("#notice")).to_contain_text("is the length in metres?")
    type_in(page, "Distance (m)", "8")
    expect(page.locator("#notice")).to_contain_text("10.0 m wide")
    page.locator("#notice").click()

    press(page, "+ No-go")
    drag(page, (3.2, 2.2), (3.9, 3.6))
    drag(page, (7, 5), (8, 5.5))
    press(page, "+ Wall")
    drag(page, (1.1, 5), (2.5, 5.04))
    press(page, "Erase")
    tap(page, 7.5, 5.2)
    drag(page, (7.6, 2.2), (8.4, 3))  # The column.
    drag(page, (4.7, 4.6), (5.3, 5.6))
    press(page, "Undo")
    press(page, "+ Target")
    tap(page, 6.2, 3.7)
    tap(page, 2.6, 4.1)
    type_in(page, "Speed (m/s)", "0.4")
    page.get_by_label("Planning time (s)").fill("2")
    vetoed = plan()[0]

    press(page, "Veto marker")
    tap(page, vetoed["x"], vetoed["y"])
    expect(page.locator("#download-kit")).to_be_disabled()
    markers = plan()
    assert all(math.dist((at["x"], at["y"]), (vetoed["x"], vetoed["y"])) > 0.29 for at in markers)
    with pypdfium2.PdfDocument(downloaded(page, "Download kit", tmp_path)) as kit:
        assert len(kit) > 3 + len(markers)
    planned = load_plan(downloaded(page, "Download plan", tmp_path))
    press(page, "Save")
    expect(page.locator("#notice")).to_contain_text("mission-map.yaml")

    saved = load_mission(tmp_path / "mission.yaml")
    assert (saved.floor.cells() == planned.mission.floor.cells()).all()
    assert [zone.kind for zone in saved.zones] == ["no_go", "no_markers"]
    assert np.array(saved.walls) == pytest.approx(np.array([[(1.1, 5), (2.5, 5)]]), abs=0.02)
    lettering, swing, column, partition, no_go = (3, 4), (5.98, 3.92), (8, 2.6), (5, 5), (3.5, 3)
    is_free = floor_of(saved.floor).is_free(np.array([lettering, swing, column, partition, no_go]))
    assert is_free.tolist() == [True, True, True, False, False]

    press(page, "Go to the fleet")
    press(page.locator("#orders"), "Start")
    expect(page.locator(".card .state")).to_have_text("driving")
    assert "during a run" in station.ask("scale", {"width_m": 20})["error"]
    assert station.request("/api/upload", b"%PDF-", Authorization="").status == 401
    expect(page.locator("#run-note")).to_contain_text("Mission completed: 2 of 2")
