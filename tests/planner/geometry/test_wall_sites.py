import math

import cv2
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pilotage.occupancy_grid import FloorGrid, floor_of
from planner.geometry.wall_sites import wall_sites
from tests.planner.offices import two_rooms


def test_on_square_walls_they_face_square_and_lie_on_the_face():
    sites = wall_sites(two_rooms(), 0.2, 0.3)
    assert set(sites[:, 2].round(6) % 360) == {0, 90, 180, 270}
    faces_m = np.where(sites[:, 2].round() % 180 == 0, sites[:, 0], sites[:, 1])
    assert np.abs(faces_m[:, None] - [0.1, 3.9, 3.95, 4.05, 7.9]).min(1).max() < 0.005
    assert not ((np.abs(sites[:, 0] - 4) < 0.1) & (np.abs(sites[:, 1] - 2) < 0.4 + 0.09)).any()  # Nor over the door.


def test_none_hangs_on_unscanned_space_or_the_pictures_edge():
    free = np.ones((40, 60), bool)
    free[:, :2] = free[-2:] = False
    walls = np.zeros_like(free)
    walls[:, :2] = True
    sites = wall_sites(FloorGrid.pack(free, 0.05, (0, 0), walls), 0.2, 0.3)
    assert len(sites) > 3
    assert set(sites[:, 2].round()) == {0}


def test_none_hangs_on_a_speck_or_across_a_corner():
    free = np.ones((40, 40), bool)
    free[5:7, 5:7] = free[10, 20] = free[20:30, 20:30] = False
    x, y, facing_deg = wall_sites(FloorGrid.pack(free, 0.1, (0, 0), ~free), 0.2, 0.3).T
    assert set(facing_deg.round(6) % 360) == {0, 90, 180, 270}
    assert min(x.min(), y.min()) > 1.99


@settings(max_examples=25)
@given(st.floats(0, 90), st.sampled_from([0.02, 0.05, 0.1]))
def test_in_a_turned_room_they_face_along_its_walls_normals(turn_deg, cell_m):
    side = round(8 / cell_m)
    corners = cv2.boxPoints(((side / 2, side / 2), (5 / cell_m, 4 / cell_m), turn_deg))
    free = cv2.fillConvexPoly(np.zeros((side, side), np.uint8), (16 * corners).astype(np.int32), 1, shift=4) > 0
    grid = FloorGrid.pack(free, cell_m, (0, 0), ~free)
    x, y, facing_deg = wall_sites(grid, 0.2, 0.3).T
    normals = np.column_stack([np.cos(np.radians(facing_deg)), np.sin(np.radians(facing_deg))])
    assert len(x) > 30
    assert np.median([abs(math.remainder(facing - turn_deg, 90)) for facing in facing_deg]) < 2
    assert ((np.column_stack([4 - x, 4 - y]) * normals).sum(1) > 0).all()
    assert floor_of(grid).is_free(np.column_stack([x, y]) + 1.5 * cell_m * normals).all()
    assert not floor_of(grid).is_free(np.column_stack([x, y]) - 1.5 * cell_m * normals).any()
