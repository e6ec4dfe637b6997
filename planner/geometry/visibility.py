"""Which sites a camera can read from a pose: range, field of view, the marker's slant, and line of sight on a map.

Planning, replanning and error prediction all ask here. The validator and the simulator have their own, as checks.
"""

import math

import numpy as np

from pilotage.geometry import MAX_SLANT_RAD, Floats
from pilotage.mission import Camera
from pilotage.occupancy_grid import Floor
from planner.arrays import Bools, Ints

# Rounding must not decide a case that is exactly on a limit. Validation allows twice this.
SLACK_M = 5e-7
SLACK_RAD = math.radians(5e-7)

_EYES_IN_BATCH = 500
"""Enough to hide NumPy's cost per call, and few enough that a batch has few sites near it."""


def visible_pairs(
    camera: Camera, eyes: Floats, forward: Floats, site_xy: Floats, facing_rad: Floats, floor: Floor | None
) -> tuple[Ints, Ints]:
    """`visibility_matrix` for any number of eyes, as the eye and the site of each sighting."""
    found = [(np.zeros(0, np.int64),) * 2]
    # Neighbouring eyes share a batch, so that each batch looks at few sites.
    order = np.lexsort((eyes[:, 0], eyes[:, 1] // camera.range_m))
    for first in range(0, len(eyes), _EYES_IN_BATCH):
        batch = order[first : first + _EYES_IN_BATCH]
        near = near_any(site_xy, eyes[batch], camera.range_m)
        seen = visibility_matrix(camera, eyes[batch], forward[batch], site_xy[near], facing_rad[near], floor)
        eye, site = np.nonzero(seen)
        found.append((batch[eye], near[site]))
    eye, site = map(np.concatenate, zip(*found, strict=True))
    return eye, site


def near_any(xy: Floats, points: Floats, reach_m: float) -> Ints:
    """Those of `xy` within reach of the points' bounding box."""
    return np.flatnonzero(((xy >= points.min(0) - reach_m) & (xy <= points.max(0) + reach_m)).all(1))


def visibility_matrix(
    camera: Camera,
    eyes: Floats,
    forward: Floats,
    site_xy: Floats,
    facing_rad: Floats,
    floor: Floor | None = None,
    wall_slack_m: float = 0.0,
) -> Bools:
    """For each eye, looking along its unit vector, which sites are in view. A post's facing is NaN."""
    dx, dy = site_xy[:, 0] - eyes[:, :1], site_xy[:, 1] - eyes[:, 1:]
    squared = dx * dx
    squared += dy * dy
    seen: Bools = squared <= (camera.range_m + SLACK_M) ** 2
    if camera.min_range_m > SLACK_M:
        seen &= squared >= (camera.min_range_m - SLACK_M) ** 2
    is_post = np.isnan(facing_rad)
    if camera.fov_deg < 360 or not is_post.all():
        distance = np.sqrt(squared)
        # A site under the camera has no direction, and rounding would give it any.
        seen &= (distance > 2 * SLACK_M) | (is_post & (camera.fov_deg >= 360))
        if camera.fov_deg < 360:
            half_view_rad = math.radians(camera.fov_deg / 2) + SLACK_RAD
            seen &= dx * forward[:, :1] + dy * forward[:, 1:] > distance * math.cos(half_view_rad)
        in_front = -dx * np.cos(facing_rad) - dy * np.sin(facing_rad)
        seen &= is_post | (in_front > distance * math.cos(MAX_SLANT_RAD + SLACK_RAD))
        if camera.face_on_range_m < math.inf:  # At a slant a marker is narrower in the picture.
            seen &= is_post | (in_front * camera.face_on_range_m >= squared - SLACK_M * distance)
    if floor:
        eye, site = np.nonzero(seen)
        seen[eye, site] = floor.can_see(eyes[eye], site_xy[site], slack_m=wall_slack_m)
    return seen
