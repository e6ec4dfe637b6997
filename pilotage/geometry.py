"""Plane geometry in metres and radians: x east, y north, angles anticlockwise from x."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Point = tuple[float, float]

MAX_SLANT_RAD = math.radians(60)
"""How far off its facing a marker can still be read."""


class Pose(NamedTuple):
    x: float
    y: float
    heading_rad: float


def wrap_angle(angle_rad: float) -> float:
    """The same direction within [-pi, pi]."""
    return math.remainder(angle_rad, math.tau)


def distance_to_segment(point: Point, start: Point, end: Point) -> float:
    dx, dy = end[0] - start[0], end[1] - start[1]
    length_squared = dx * dx + dy * dy
    along = ((point[0] - start[0]) * dx + (point[1] - start[1]) * dy) / length_squared if length_squared else 0.0
    along = min(1.0, max(0.0, along))
    return math.hypot(point[0] - start[0] - along * dx, point[1] - start[1] - along * dy)


def distances_to_segments(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """`distance_to_segment` for rows of x and y, which broadcast against each other."""
    runs, offsets = ends - starts, points - starts
    shares = np.clip((runs * offsets).sum(-1) / np.maximum((runs**2).sum(-1), 1e-18), 0, 1)
    return np.asarray(np.hypot(*(offsets - shares[..., None] * runs).T))
