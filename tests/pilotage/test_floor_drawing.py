from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from pilotage import InputError, load_mission
from pilotage.floor_drawing import Drawing, Zone
from pilotage.mission import Target, with_floor
from pilotage.occupancy_grid import FloorGrid, floor_of

STOPS = "robots: [{name: a, x: 1, y: 1}]\ntargets: [{name: t, x: 5, y: 1}]\n"
OPEN = FloorGrid.pack(np.ones((40, 60), bool), 0.1, (0, 0))


def loaded(folder, text):
    (folder / "m.yaml").write_text(STOPS + text)
    return load_mission(folder / "m.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("walls: [[[5, 0], [5, 3]]]", "target 't' .* is in a wall"),
        ("zones: [{kind: no_go, points: [[0, 0], [3, 0], [0, 3]]}]", "robot 'a' .* is in a no_go zone; the nearest"),
        ("walls: [[[5, 0], [5, 0]]]", r"walls\[0\] needs at least 2 different points"),
        ("walls: [[[5, 0], [5]]]", r"must be \[x, y\]"),
        ("zones: [{kind: no_go, points: [[0, 0], [3, 0]]}]", "at least 3 different points"),
        ("walls: [[[0, 0], [6000, 4000]]]", "metres"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


def test_a_wall_blocks_sight_a_no_go_zone_does_not_and_the_floor_ends(tmp_path):
    text = "walls: [[[0, 2], [6, 2]]]\nzones: [{kind: no_go, points: [[2, 0], [4, 0], [4, 1.5], [2, 1.5]]}]"
    floor = floor_of(loaded(tmp_path, text).floor)
    assert floor.can_see(np.array([(1.0, 1)] * 2), np.array([(5.0, 1), (1, 3)])).tolist() == [1, 0]
    assert floor.is_free(np.array([(3, 1), (3, 2), (7.5, 2), (8.5, 2)])).tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("under", [None, OPEN])
def test_a_changed_mission_gets_its_floor_afresh(tmp_path, under):
    bare = replace(loaded(tmp_path, ""), floor=under)
    first = with_floor(replace(bare, walls=(((3, 0), (3, 3)),)), Path())
    changes = {"walls": (((2, 0), (2, 3)),), "targets": (Target(name="t", x=3, y=1),)}
    assert with_floor(replace(first, **changes), Path()) == with_floor(replace(bare, **changes), Path())
    assert with_floor(replace(first, walls=()), Path()) == bare
    assert with_floor(first, Path()) is first


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(-3, 9), st.floats(-3, 7)), min_size=3, max_size=3, unique=True))
def test_a_zone_holds_the_cells_inside_it_and_none_far_outside(points):
    cells = Drawing((), [Zone(kind="no_go", points=tuple(points))], OPEN, [(1, 1)], []).floor().zone_cells("no_go")
    for row, column in np.ndindex(20, 30):
        depth_m = cv2.pointPolygonTest(np.float32(points), (0.2 * column + 0.05, 0.2 * row + 0.05), True)
        assert -0.1 <= depth_m <= 0 or cells[2 * row, 2 * column] == (depth_m > 0)


@settings(max_examples=40)
@given(st.floats(0.5, 3.5), st.floats(-1e6, 1e6))
def test_a_wall_across_the_floor_leaves_no_gap(y, rise):
    wall = (3 - 1e5, y - rise), (3 + 1e5, y + rise)
    free = Drawing([wall], (), OPEN, [(1, 1)], []).floor().cells()
    assert cv2.connectedComponents(free.astype(np.uint8), connectivity=8)[0] - 1 == 2
