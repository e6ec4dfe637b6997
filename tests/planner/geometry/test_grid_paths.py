import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from pilotage.mission import Localization
from pilotage.occupancy_grid import FloorGrid
from pilotage.platform import KOBUKI
from planner.budget import Budget
from planner.geometry import distance_field, grid_paths, surroundings
from planner.geometry.candidate_sites import proposed_sites
from planner.geometry.distance_field import DistanceField
from tests.planner.offices import floor, mission_on


@settings(max_examples=10)
@given(st.floats(1, 10), st.sampled_from([0.65, 0.8, 2.0]), st.floats(0.1, 2))
def test_thinning_the_open_floor_keeps_every_door_and_nearly_the_length(door_y, door_m, thickness_m):
    grid = floor(20, 12, [(9, 0, 9 + thickness_m, 12)], [(9, door_y, 9 + thickness_m, door_y + door_m)])
    stops = np.array([(1, 6), (19, 2), (15, 11)], float)
    field, found = DistanceField(mission_on(grid, stops[:1].tolist(), []), KOBUKI), []
    for nodes in (10**9, 1000):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(grid_paths, "_NODES", nodes)
            found.append(grid_paths.GridPaths(field, stops, Budget(), grid_paths.Hindrances()))
    whole, thin = found
    assert len(thin._node_xy) < len(whole._node_xy) / 3
    for stop in (1, 2):
        lengths_m = [np.hypot(*np.diff(paths.course(0, stop), axis=0).T).sum() for paths in found]
        assert lengths_m[1] == pytest.approx(lengths_m[0], rel=0.05)
        assert thin.least_lengths_m(KOBUKI.radius_m, Budget())[0, stop] <= min(lengths_m)
        corners = thin.course(0, stop)
        assert field.at(np.linspace(corners[:-1], corners[1:], 400).reshape(-1, 2)).min() > KOBUKI.radius_m + 0.05


def test_a_floor_with_too_many_nodes_keeps_a_band_through_its_doors(monkeypatch):
    monkeypatch.setattr(grid_paths, "_MOST_NODES", 10_000)
    stops = np.array([(1, 1), (19, 1), (15, 11)], float)
    grid = floor(20, 12, [(9, 0, 9.2, 12)], [(9, 10, 9.2, 10.7)])
    field = DistanceField(mission_on(grid, stops[:1].tolist(), []), KOBUKI)
    paths = grid_paths.GridPaths(field, stops, Budget(), grid_paths.Hindrances())
    assert len(paths._node_xy) < 10_000
    corners = paths.course(0, 1)
    assert paths.least_lengths_m(KOBUKI.radius_m, Budget())[0, 1] < np.hypot(*np.diff(corners, axis=0).T).sum() < 30
    assert field.at(np.linspace(corners[:-1], corners[1:], 400).reshape(-1, 2)).min() > KOBUKI.radius_m + 0.05


def test_a_coarse_map_is_refined_only_as_far_as_the_limit_on_cells(monkeypatch):
    monkeypatch.setattr(distance_field, "MAX_CELLS", 50_000)
    coarse = FloorGrid.pack(np.ones((100, 100), bool), 0.2, (0, 0))
    field = DistanceField(mission_on(coarse, [(5, 5)], []), KOBUKI)
    assert (field.step_m, field.least_m) == pytest.approx((0.1, KOBUKI.radius_m + 0.15))


def test_sites_on_a_large_floor_are_close_together_along_the_way():
    hall = FloorGrid.pack(np.ones((500, 500), bool), 0.05, (0, 0))
    mission = replace(mission_on(hall, [(5, 5)], [(20, 5)]), format=1, localization=Localization())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surroundings, "_LARGE_M2", 100)
        near = proposed_sites(mission)
    assert max(site.y for site in near) < 10 < max(site.y for site in proposed_sites(mission))
    assert sum(abs(site.y - 5) < 1 and 5 < site.x < 20 for site in near) > 30
