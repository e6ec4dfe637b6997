import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pilotage.geometry import distance_to_segment
from pilotage.platform import KOBUKI, Platform
from planner.geometry.free_space import FreeSpace, Margins
from tests.planner.replan.test_replanning import plain, plan_of, two_rooms

WIDE = Platform(radius_m=0.3)
points = st.tuples(*[st.integers(-40, 40).map(lambda step: step / 20)] * 2)


def space_of(platform, sites=(), floor=None, obstacles=()):
    plan = plan_of(plain([(1, 1)], [(2, 2)], sites), floor)
    return FreeSpace(plan, platform, obstacles, Margins.for_pulling_over(plan.mission))


@given(points, points, st.sampled_from([KOBUKI, WIDE]))
def test_a_run_keeps_clear_of_an_obstacle_or_comes_no_nearer_than_it_began(start, end, platform):
    needed_m = min(0.5 + platform.radius_m + 0.1, math.dist(start, (0, 0)))
    is_clear = distance_to_segment((0, 0), start, end) >= needed_m - 1e-6
    assert space_of(platform, obstacles=[(0, 0, 0.5)]).can_drive(start, end) == is_clear


@pytest.mark.parametrize(
    ("surroundings", "start", "end"),
    [
        ({"sites": [(2, 1.53)]}, (1, 1), (3, 1)),
        ({"sites": [(9, 0, {"facing_deg": 90})]}, (1, 1), (1, 0.35)),
        ({"floor": two_rooms(3)}, (3, 3.1), (5, 3.1)),
        ({"obstacles": [(2, 1.55, 0.2)]}, (1, 1), (3, 1)),
    ],
    ids=["post", "wall site", "door", "obstacle"],
)
def test_a_kobuki_fits_where_a_wider_robot_does_not(surroundings, start, end):
    for platform, fits in ((KOBUKI, True), (WIDE, False)):
        space = space_of(platform, **surroundings)
        assert space.can_drive(start, end) == fits
        starts, ends = np.array([[start], [end]], float)
        assert (space.has_room(ends) & space.check_runs(starts, ends, np.array([False]))[0]).item() == fits
