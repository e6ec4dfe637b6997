"""The kit is rasterised by PDFium, as a browser prints it, and read by the robot's own detector."""

import math
import re
from itertools import combinations

import cv2
import numpy as np
import pypdfium2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from cli.main import main
from hal.calibration import Calibration
from hal.calibration.chessboard import Board, find_corners
from hal.fiducials.detector import MarkerDetector
from hal.interfaces import CameraMount
from pilotage.errors import InputError
from pilotage.markers import MarkerStyle
from pilotage.occupancy_grid import FloorGrid
from pilotage.plan import save_plan
from station.kit import kit_warnings, marker_kit, survey_template
from station.kit.tiles import LabelPlacer, tiles_of, whole_view
from tests.sim.plans import make_plan

ROUTES = {"alpha": [(0, 0), (1, 0)]}
FRAME = 0, 0, 170, 220


def small_plan(**style):
    plan = make_plan(ROUTES, walls=[(2.5, 0.5, 180)], posts=[(-1.5, 0.25)])
    return replace(plan, mission=replace(plan.mission, markers=MarkerStyle(**style)))


def pages_of(plan, paper="a4"):
    return list(pypdfium2.PdfDocument(marker_kit(plan, paper=paper)))


def words(page):
    return " ".join(page.get_textpage().get_text_range().split())


def raster(page, px_in_mm):
    """The picture, and its exact millimetres to a pixel, down and across."""
    image = np.array(page.render(scale=px_in_mm * 25.4 / 72, grayscale=True).to_pil().convert("L"))
    return image, np.array(page.get_size()[::-1]) * 25.4 / 72 / image.shape


def ids_in(image, dictionary):
    lens = Calibration.from_fov(image.shape[1], image.shape[0], 60)
    return [sighting.marker_id for sighting in MarkerDetector(dictionary, lens, CameraMount()).detect(image)]


@pytest.mark.parametrize(
    ("paper", "paper_mm", "style"),
    [
        ("a4", (210, 297), {}),
        ("Letter", (215.9, 279.4), {}),
        ("a4", (210, 297), {"size_m": 0.168, "dictionary": "DICT_6X6_250"}),
        ("letter", (215.9, 279.4), {"size_m": 0.172, "dictionary": "DICT_5X5_100"}),
        ("a3", (297, 420), {"size_m": 0.06, "dictionary": "DICT_4X4_50"}),
    ],
)
def test_markers_print_with_their_ids_at_their_size(paper, paper_mm, style):
    plan = small_plan(**style)
    style, sheets = plan.mission.markers, pages_of(plan, paper)[-6:-1]
    for marker, page in zip(plan.markers, sheets, strict=True):
        assert np.array(page.get_size()) * 25.4 / 72 == pytest.approx(paper_mm, abs=0.01)
        assert ids_in(raster(page, 2)[0], style.dictionary) == [marker.id]
        assert f"UP {marker.id} " in words(page)
    image, pixel_mm = raster(sheets[0], 6)
    box = black_square(image)
    assert np.ptp(box, axis=1) * pixel_mm == pytest.approx([1000 * style.size_m] * 2, abs=0.5)
    margin = int(1000 * style.size_m / 8 / pixel_mm.max()) - 2
    (top, bottom), (left, right) = box
    image[top - 1 : bottom + 1, left - 1 : right + 1] = 255
    assert left >= margin
    assert image[top - margin : bottom + margin, left - margin : right + margin].min() == 255


def black_square(image):
    """Rows, then columns, of the largest patch of ink."""
    _, _, patches, _ = cv2.connectedComponentsWithStats((image < 128).astype(np.uint8))
    left, top, width, height, _ = max(patches[1:], key=lambda patch: patch[4])
    return np.array([(top, top + height), (left, left + width)])


def test_the_marker_is_upright_and_the_ruler_is_true():
    pages = pages_of(small_plan())
    image, _ = raster(pages[-2], 2)
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    corners = cv2.aruco.ArucoDetector(dictionary).detectMarkers(image)[0][0].reshape(4, 2)
    assert corners.sum(1).argmin() == 0
    image, pixel_mm = raster(pages[0], 8)
    inked = np.flatnonzero(image[-round(27 / pixel_mm[0])] < 200)
    assert np.count_nonzero(np.diff(inked) > 1) == 150
    assert np.ptp(inked) * pixel_mm[1] == pytest.approx(150, abs=0.5)


@pytest.mark.parametrize("paper", ["a4", "letter"])
def test_no_ink_is_in_the_unprintable_edge_and_the_board_is_the_default_one(paper):
    pages = pages_of(small_plan(size_m=0.168), paper)
    for page in pages:
        image, _ = raster(page, 2)
        image[13:-13, 13:-13] = 255
        assert image.min() == 255
    assert len(find_corners(raster(pages[-1], 2)[0], Board(9, 6))) == 54


def test_the_table_says_where_and_points_to_the_right_pages():
    pages = [words(page) for page in pages_of(small_plan())]
    assert "0 wall0 wall 2.500 0.500 0.300 180° west 2 5" in pages[2]
    assert "5 post0 post, north face -1.500 0.250 0.300 90° north 2 7" in pages[2]
    assert "UP 5 post0 · post, north face Centre of the post at x -1.500 m, y 0.250 m" in pages[6]
    assert "200 mm wide outside and 400 mm tall" in pages[3]


def test_the_map_shows_the_rooms_corners_but_not_far_walls():
    plan, room = make_plan(ROUTES), ((-2, -2.5), (3, -2.5), (3, 2.5), (-2, 2.5))
    plan = replace(plan, landmarks=(), mission=replace(plan.mission, walls=(room, ((50, 0), (60, 0)))))
    view = whole_view(plan, FRAME)
    assert all(view.shows(*corner) for corner in room)
    assert not view.shows(50, 0)


def test_a_big_building_is_tiled_and_each_marker_is_on_the_map_that_its_sheet_names():
    plan = make_plan(ROUTES, walls=[(x, y, 0) for x in (3, 47) for y in (2, 61)])
    floor = FloorGrid.pack(np.ones((700, 600), bool), 0.1, (-5, -5))
    pages = [words(page) for page in pages_of(replace(plan, mission=replace(plan.mission, floor=floor)))]
    assert "index" in pages[1]
    named = [int(re.search(r"Map: page (\d+)", sheet)[1]) for sheet in pages[-5:-1]]
    assert sorted(named) == [3, 4, 5, 6]
    for marker, number in zip(plan.markers, named, strict=True):
        assert f"north (m) {marker.id} " in pages[number - 1]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-1e4, 1e4), st.floats(-50, 50)), min_size=1, max_size=100))
def test_every_landmark_is_in_view_on_one_tile(posts):
    plan = make_plan(ROUTES, posts=posts)
    tiles = tiles_of(plan, whole_view(plan, FRAME))
    assert sorted(mark.site for tile in tiles for mark in tile.landmarks) == sorted(m.site for m in plan.landmarks)
    assert all(tile.view.shows(mark.x, mark.y) for tile in tiles for mark in tile.landmarks)
    assert min(tile.view.mm_in_metre for tile in tiles) >= 6.99


def test_crowded_labels_do_not_overlap():
    placer = LabelPlacer(FRAME, [])
    boxes = [placer.claim((3 + n, 50), 8, 3.6, math.pi) for n in range(12)]
    assert min(box[0] for box in boxes) >= 0
    assert all(abs(a[0] - b[0]) >= 8 or abs(a[1] - b[1]) >= 3.6 for a, b in combinations(boxes, 2))


def test_any_name_prints():
    plan = make_plan({"厨房\n" + "long" * 999: [(0, 0)]}, name="Küche Кухня 厨房 부엌 <b>(ก)")
    first, _board = pages_of(plan)
    assert "Küche Кухня 厨房 부엌 <b>([E01])" in words(first)
    assert "needs no markers" in words(first)


def test_a_marker_that_does_not_fit_is_refused_with_the_remedies():
    with pytest.raises(InputError, match=r"--paper tabloid or a3, or set markers.size_m to at most 0\.168 "):
        marker_kit(small_plan(size_m=0.2))
    with pytest.raises(InputError, match="unknown paper 'leter'; did you mean 'letter'"):
        marker_kit(small_plan(), paper="leter")


def test_small_markers_are_warned_of_and_the_advised_size_is_enough(tmp_path, capsys):
    save_plan(small_plan(size_m=0.1), tmp_path / "plan.json")
    assert main(["markers", str(tmp_path / "plan.json"), "-o", str(tmp_path / "kit.pdf")]) == 0
    assert re.search(r"too small for alpha.* about 2\.3 m.*size_m of 0\.13 ", capsys.readouterr().err)
    assert "too small for alpha" in words(pypdfium2.PdfDocument(tmp_path / "kit.pdf")[0])
    assert kit_warnings(small_plan(size_m=0.13)) == []
    assert "height_m to at least 0.1" in kit_warnings(small_plan(height_m=0.05))[0]


def with_faces(plan, *faces):
    wall, post = plan.landmarks
    return replace(plan, landmarks=(wall, replace(post, markers=tuple(post.markers[face] for face in faces))))


def test_a_post_gets_only_its_faces_and_format_2_its_reading_distance():
    plan = with_faces(small_plan(size_m=0.1), 0, 3)
    plan = replace(plan, format=2, mission=replace(plan.mission, format=2))
    pages = [words(page) for page in pages_of(plan)]
    assert "On walls: 1. On 1 post: 2." in pages[0] and "from 2.3 m face on and 1.2 m at a slant" in pages[0]
    assert "4E 7S" in pages[1] and "ids 4E 7S" in survey_template(plan)
    assert len(pages) == 8 and kit_warnings(plan) == []


def test_since_prints_only_what_is_new_and_names_what_moved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save_plan(with_faces(small_plan(), 0), "old.json")
    save_plan(with_faces(small_plan(), 0, 2), "new.json")
    save_plan(make_plan(ROUTES, walls=[(2.5, 0.7, 180)]), "other.json")

    def sheets(plan, *flags):
        assert main(["markers", plan, "-o", "kit.pdf", "--since", "old.json", *flags]) == 0
        pages = pypdfium2.PdfDocument((tmp_path / "kit.pdf").read_bytes())
        return [found for page in pages for found in ids_in(raster(page, 2)[0], MarkerStyle().dictionary)]

    assert (sheets("new.json"), sheets("old.json"), capsys.readouterr().err) == ([6], [], "")
    assert sheets("other.json", "--template", "t.csv") == [0]
    assert "1 of 2 ids moved (0) and 1 of 2 ids went out of use (4)" in capsys.readouterr().err
    assert main(["markers", "new.json", "--template", "u.csv", "--since", "old.json"]) == 0
    assert [len((tmp_path / name).read_text().splitlines()) for name in ("t.csv", "u.csv")] == [2, 1]
