import numpy as np
import pytest

from pilotage.mission import Camera
from pilotage.occupancy_grid import floor_of
from planner.geometry.visibility import visibility_matrix, visible_pairs
from tests.planner.replan.test_replanning import two_rooms


@pytest.mark.parametrize("eye_count", [0, 1, 1200])
def test_batches_find_the_same_sightings_as_one_matrix(eye_count):
    draw = np.random.default_rng(0).uniform
    heading_rad = draw(-np.pi, np.pi, eye_count)
    eyes = draw(0, (8, 6), (eye_count, 2)), np.column_stack([np.cos(heading_rad), np.sin(heading_rad)])
    sites = draw(0, (8, 6), (60, 2)), np.where(np.arange(60) % 2, np.nan, draw(-np.pi, np.pi, 60))
    arguments = Camera(range_m=2, min_range_m=0.3, fov_deg=90), *eyes, *sites, floor_of(two_rooms(3))
    assert (
        sorted(np.column_stack(visible_pairs(*arguments)).tolist())
        == np.argwhere(visibility_matrix(*arguments)).tolist()
    )
