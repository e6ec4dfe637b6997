"""Which sites a robot's real camera has in view at each step of its route."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pilotage.geometry import Floats
from pilotage.mission import Camera, Mission
from pilotage.occupancy_grid import floor_of
from pilotage.plan import Plan
from planner.accuracy.steps import Steps
from planner.arrays import Bools, Ints
from planner.geometry.visibility import near_any, visible_pairs

FAR_SHARE_OF_RANGE = 0.6
"""Beyond this share of its reading range, a marker is under 40 px wide and is missed in some frames."""
FAR_DETECTION_CHANCE = 0.6
SLACK_M = 0.03
"""A format 2 plan keeps its rules with any marker this far from its place."""
NEAREST_M = 0.1
"""The agent ignores a marker that is nearer."""

_COUNTED_SHARE_OF_RANGE = 0.96
"""A lens is set back from the axle, and a robot is not quite on its route. A marker at the very limit may be missed."""
_SIGHTINGS_IN_BATCH = 512


class Places(NamedTuple):
    """What a camera can read. Format 1 takes a post for one point that is seen from all round; format 2, its faces."""

    xy: Floats
    facing_rad: Floats
    """NaN for a whole post."""

    @classmethod
    def of(cls, plan: Plan) -> "Places":
        used = {landmark.site for landmark in plan.landmarks}
        places = (
            [site for site in plan.mission.sites if site.name in used] if plan.mission.format == 1 else plan.markers
        )
        table = np.array([(place.x, place.y, place.facing_deg) for place in places], float).reshape(-1, 3)
        return cls(table[:, :2], np.radians(table[:, 2]))


class Sightings(NamedTuple):
    """In order of step, and within a step nearest first."""

    step: Ints
    place: Ints
    offset: Floats
    """From the robot to the place."""
    frames: Floats
    """In which it is read."""

    def where(self, kept: Bools) -> "Sightings":
        return Sightings(*(column[kept] for column in self))  # type: ignore[arg-type]


def counted_camera(mission: Mission, camera: Camera) -> Camera:
    """With the reach that a format 2 plan may count on."""
    if mission.format == 1:
        return camera
    share = _COUNTED_SHARE_OF_RANGE * (1 - mission.localization.range_margin_m / camera.range_m)
    return replace(camera, range_m=share * camera.range_m, face_on_range_m=share * camera.face_on_range_m)


def sightings_along(mission: Mission, steps: Steps, camera: Camera, places: Places) -> Sightings:
    """Walls block the view. For posts, see `not_behind_posts`."""
    reading = np.flatnonzero(steps.frames)
    forward = np.column_stack([np.cos(steps.heading_rad), np.sin(steps.heading_rad)])[reading]
    step, place = visible_pairs(camera, steps.xy[reading], forward, places.xy, places.facing_rad, None)
    step = reading[step]
    offset = places.xy[place] - steps.xy[step]
    normal = np.nan_to_num(np.column_stack([np.cos(places.facing_rad), np.sin(places.facing_rad)]))[place]
    distance_m = np.hypot(*offset.T)
    seen = distance_m >= NEAREST_M
    if mission.floor:
        # A marker that is measured to be a little inside its wall is not hidden by it.
        faces = places.xy[place] + (SLACK_M * normal if mission.format > 1 else 0)
        seen &= floor_of(mission.floor).can_see(steps.xy[step], faces)
    slant_cosine = np.where(normal.any(1), -(offset * normal).sum(1) / np.maximum(distance_m, NEAREST_M), 1)
    reach_m = camera.range_m if math.isinf(camera.face_on_range_m) else camera.face_on_range_m * slant_cosine
    frames = steps.frames[step] * np.where(distance_m > FAR_SHARE_OF_RANGE * reach_m, FAR_DETECTION_CHANCE, 1)
    order = np.lexsort((distance_m, step))
    order = order[seen[order]]
    return _once_from_each_stance(Sightings(step[order], place[order], offset[order], frames[order]), steps, mission)


def _once_from_each_stance(sightings: Sightings, steps: Steps, mission: Mission) -> Sightings:
    """Two looks from one spot may both have a marker in view, but the filter takes it only so often."""
    if mission.format == 1:
        return sightings
    stance = 2 * np.cumsum(steps.forward_m > 0) + (steps.forward_m == 0)
    _, firsts = np.unique(np.column_stack([stance[sightings.step], sightings.place]), axis=0, return_index=True)
    return sightings.where(np.isin(np.arange(len(sightings.step)), firsts))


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
