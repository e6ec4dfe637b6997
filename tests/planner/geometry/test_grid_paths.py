import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pilotage.platform import KOBUKI
from planner.budget import Budget
from planner.geometry import grid_paths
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
