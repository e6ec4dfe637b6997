"""Which sites a robot's real camera has in view at each step of its route."""

from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats
from pilotage.mission import Camera, Site
from pilotage.occupancy_grid import Floor
from planner.accuracy.steps import Steps
from planner.arrays import Bools, Ints
from planner.geometry.visibility import near_any, visible_pairs

_SIGHTINGS_IN_BATCH = 512
_NEAREST_M = 0.1


class Places(NamedTuple):
    xy: Floats
    facing_rad: Floats
    """NaN for a post."""

    @classmethod
    def of(cls, sites: list[Site]) -> "Places":
        xy = np.array([(site.x, site.y) for site in sites], float).reshape(-1, 2)
        return cls(xy, np.radians(np.array([site.facing_deg for site in sites], float)))


class Sightings(NamedTuple):
    """In order of step, and within a step nearest first."""

    step: Ints
    place: Ints
    offset: Floats
    """From the robot to the place."""

    def where(self, kept: Bools) -> "Sightings":
        return Sightings(self.step[kept], self.place[kept], self.offset[kept])


def sightings_along(steps: Steps, camera: Camera, places: Places, floor: Floor | None) -> Sightings:
    """Walls block the view. Posts do so only once they are placed: see `not_behind_posts`."""
    forward = np.column_stack([np.cos(steps.heading_rad), np.sin(steps.heading_rad)])
    step, place = visible_pairs(camera, steps.xy, forward, places.xy, places.facing_rad, floor)
    offset = places.xy[place] - steps.xy[step]
    distance_m = np.hypot(*offset.T)
    order = np.lexsort((distance_m, step))
    order = order[distance_m[order] >= _NEAREST_M]
    return Sightings(step[order], place[order], offset[order])


def not_behind_posts(sightings: Sightings, steps: Steps, post_xy: Floats, post_width_m: float) -> Sightings:
    clear = np.ones(len(sightings.step), bool)
    for first in range(0, len(clear) if len(post_xy) else 0, _SIGHTINGS_IN_BATCH):
        batch = slice(first, first + _SIGHTINGS_IN_BATCH)
        eyes, (ray_x, ray_y) = steps.xy[sightings.step[batch]], sightings.offset[batch].T[:, :, None]
        length_m = np.hypot(ray_x, ray_y)
        posts = post_xy[near_any(post_xy, eyes, float(length_m.max()))]
        dx, dy = posts[:, 0] - eyes[:, :1], posts[:, 1] - eyes[:, 1:]
        along = dx * ray_x + dy * ray_y
        across = np.abs(dx * ray_y - dy * ray_x) < post_width_m / 2 * (np.abs(ray_x) + np.abs(ray_y))
        clear[batch] = ~(across & (along > 0) & (along < length_m * (length_m - post_width_m / 2))).any(1)
    return sightings.where(clear)
