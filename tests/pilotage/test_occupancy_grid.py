import math

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from pilotage import InputError, load_mission
from pilotage.io.map_server import load_map
from pilotage.occupancy_grid import Floor, FloorGrid

PIXELS = np.array([[0, 205, 254], [254, 254, 254]], np.uint8)
MISSION = "map: maps/room.yaml\nrobots: [{name: a, x: 10.5, y: 20.5}]\ntargets: [{name: t, x: %g, y: 21.5}]"


def write_map(folder, pixels=PIXELS, picture="room.pgm", **fields):
    folder.mkdir(exist_ok=True)
    cv2.imwrite(str(folder / picture), pixels)
    fields = {"image": picture, "resolution": 1, "origin": [10, 20, 0], "free_thresh": 0.196, "other": 1} | fields
    (folder / "room.yaml").write_text("".join(f"{key}: {value}\n" for key, value in fields.items()))
    return folder / "room.yaml"


@pytest.mark.parametrize(
    ("options", "north_row"),
    [
        ({}, [False, False, True]),
        ({"free_thresh": 0.25, "pixels": np.uint8([[0, 200, 205], [254] * 3])}, [False, True, False]),
        ({"picture": "room.png", "pixels": np.dstack([PIXELS] * 3)}, [False, False, True]),
        ({"picture": "room.png", "pixels": PIXELS.astype(np.uint16) * 257}, [False, False, True]),
        (
            {"picture": "room.png", "pixels": np.dstack([PIXELS] * 3 + [np.uint8([[255, 255, 0], [255] * 3])])},
            [False] * 3,
        ),
        ({"negate": 1, "pixels": 255 - PIXELS}, [False, False, True]),
        ({"mode": "raw", "pixels": np.uint8([[100, 255, 10], [0, 0, 0]])}, [False, False, True]),
    ],
)
def test_each_file_has_its_own_thresholds_and_the_top_row_is_north(tmp_path, options, north_row):
    assert load_map(write_map(tmp_path, **options)).cells().tolist() == [[True] * 3, north_row]


def test_a_pgm_may_have_comments_and_its_own_white(tmp_path):
    path = write_map(tmp_path)
    (tmp_path / "room.pgm").write_bytes(b"P5\n# made by hand 12\n2 1\n100\n" + bytes([100, 50]))
    assert load_map(path).cells().tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"origin": [0, 0, 90]}, "in radians"),
        ({"origin": [0, "nan", 0]}, "finite numbers"),
        ({"image": "absent.pgm"}, "absent.pgm: No such file"),
        ({"image": "room.yaml"}, "not a whole PGM or PNG"),
        ({"free_thresh": 0}, "no cell is free"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        load_map(write_map(tmp_path, **fields))


def test_a_map_is_found_relative_to_its_mission_and_a_target_in_a_wall_is_named(tmp_path):
    write_map(tmp_path / "maps")
    (tmp_path / "m.yaml").write_text(MISSION % 12.5)
    assert load_mission(tmp_path / "m.yaml").floor.width == 3
    (tmp_path / "m.yaml").write_text(MISSION % 11.9)
    with pytest.raises(InputError, match=r"target 't' .* in a wall .* \(12.00, 21.50\)"):
        load_mission(tmp_path / "m.yaml")


def test_damaged_cells_are_refused():
    with pytest.raises(ValueError, match="damaged"):
        replace(FloorGrid.pack(np.ones((4, 4), bool), 1, (0, 0)), width=40).cells()


@given(arrays(bool, (5, 6)), st.floats(0.01, 2.99), st.floats(0.01, 2.49))
def test_the_nearest_wall_is_the_nearest_blocked_square(free, x, y):
    blocked = [(c, r) for r in range(-1, 6) for c in range(-1, 7) if not (0 <= r < 5 and 0 <= c < 6 and free[r, c])]
    gaps = [math.hypot(max(c / 2 - x, 0, x - c / 2 - 0.5), max(r / 2 - y, 0, y - r / 2 - 0.5)) for c, r in blocked]
    wall = Floor(FloorGrid.pack(free, 0.5, (0, 0))).nearest_wall((x, y), 5)
    assert math.dist(wall, (x, y)) == pytest.approx(min(gaps), abs=1e-9)


def test_a_wall_hides_what_is_behind_it_but_not_what_hangs_on_it():
    free = np.ones((20, 40), bool)
    free[:10, 20] = False
    markers = np.array([(2.0, 0.5), (3.0, 0.5), (3.0, 1.9)])
    assert Floor(FloorGrid.pack(free, 0.1, (0, 0))).can_see(np.array([(0.5, 0.5)] * 3), markers).tolist() == [1, 0, 1]
