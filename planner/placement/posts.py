"""Sites for posts beside the routes, for a format 2 mission whose walls do not serve."""

import math
from collections.abc import Sequence
from itertools import compress, pairwise, product

import numpy as np

from pilotage.mission import Mission, Site
from pilotage.occupancy_grid import floor_of
from pilotage.plan import Route
from planner.geometry.candidate_sites import POST_COST
from planner.placement.tables import post_distance_m

_POST_SPACING_SHARE = 0.25
"""Of the camera's range, along a route."""
_POST_DISTANCES = 1.05, 2.0
"""From a route, as multiples of the least."""
_MOST_POSTS = 10_000


def post_proposals(mission: Mission, routes: Sequence[Route]) -> list[Site]:
    """To each side of every run, and beyond its ends. Those in the way of another run are ruled out later."""
    least_m = max(post_distance_m(mission, robot) for robot in mission.fleet)
    spacing_m = _POST_SPACING_SHARE * min(robot.camera.range_m for robot in mission.fleet)
    spacing_m = max(spacing_m, 4 * sum(route.length_m for route in routes) / _MOST_POSTS)
    cell_m, places = 2 * mission.markers.post_width_m, dict[tuple[int, int], tuple[float, float]]()
    for start, end in (run for route in routes for run in pairwise(complex(p.x, p.y) for p in route.waypoints)):
        if start != end:
            ahead, along = (
                (end - start) / abs(end - start),
                np.linspace(start, end, math.ceil(abs(end - start) / spacing_m) + 1),
            )
            spots = [*product(along.tolist(), (1j * ahead, -1j * ahead)), (start, -ahead), (end, ahead)]
            for (spot, away), times in product(spots, _POST_DISTANCES):
                place = spot + away * times * least_m
                places.setdefault(
                    (round(place.real / cell_m), round(place.imag / cell_m)),
                    (round(place.real, 3), round(place.imag, 3)),
                )
    standing = list(places.values())
    if mission.floor and standing:
        floor, radius_m = floor_of(mission.floor), mission.markers.post_radius_m
        allowed = compress(standing, floor.allows_markers(np.array(standing), radius_m))
        standing = [place for place in allowed if not floor.nearest_wall(place, radius_m)]
    return [Site(name=f"post{n}", x=x, y=y, cost=POST_COST, proposed=True) for n, (x, y) in enumerate(standing, 1)]
