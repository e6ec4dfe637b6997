"""Divides a building into pages of map, and finds room on them for labels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pilotage.geometry import Point
from pilotage.plan import Landmark, Plan
from station.kit.canvas import Box

_MOST_ON_PAGE = 45
"""Landmarks. This and the scales below are judgements of what stays legible on A4."""
_LEAST_MM_IN_METRE, _MOST_MM_IN_METRE = 7.0, 60.0
_OVERLAP_MM = 9.0
"""Room for the label of a landmark at the edge of a tile."""
_BORDER_M = 0.3
_NEAR_CORNER_M = 3.0
"""Walls' corners this near the routes and markers are shown too, since people measure from them."""


class MapView(NamedTuple):
    """A part of the floor, laid on a frame of the page."""

    centre: Point
    mm_in_metre: float
    frame: Box

    def at(self, x: float, y: float) -> Point:
        left, bottom, width, height = self.frame
        return (
            left + width / 2 + (x - self.centre[0]) * self.mm_in_metre,
            bottom + height / 2 + (y - self.centre[1]) * self.mm_in_metre,
        )

    def span_m(self, axis: int) -> Point:
        half_m = self.frame[2 + axis] / 2 / self.mm_in_metre
        return self.centre[axis] - half_m, self.centre[axis] + half_m

    def shows(self, x: float, y: float) -> bool:
        return all(self.span_m(axis)[0] <= value <= self.span_m(axis)[1] for axis, value in enumerate((x, y)))


class Tile(NamedTuple):
    view: MapView
    landmarks: list[Landmark]
    """Its own. It also shows its neighbours' that lie in the overlap."""


def whole_view(plan: Plan, frame: Box) -> MapView:
    points = [(mark.x, mark.y) for mark in plan.landmarks] + [(robot.x, robot.y) for robot in plan.mission.robots]
    points += [(point.x, point.y) for route in plan.routes for point in route.waypoints]
    low, high = np.min(points, axis=0) - _NEAR_CORNER_M, np.max(points, axis=0) + _NEAR_CORNER_M
    points += [(x, y) for wall in plan.mission.walls for x, y in wall if ((low <= (x, y)) & (high >= (x, y))).all()]
    low, high = np.min(points, axis=0) - _BORDER_M, np.max(points, axis=0) + _BORDER_M
    scale = min(_MOST_MM_IN_METRE, *((np.array(frame[2:]) - 2 * _OVERLAP_MM) / (high - low)).tolist())
    x, y = ((low + high) / 2).tolist()
    return MapView((x, y), scale, frame)


def tiles_of(plan: Plan, whole: MapView) -> list[Tile]:
    """The fewest that are legible, in reading order. A part with no landmark gets no page."""
    if not plan.landmarks:
        return []
    across = max(1, math.ceil(_LEAST_MM_IN_METRE / whole.mm_in_metre))
    while True:
        tiles = _divided(plan.landmarks, whole, across)
        if max(len(tile.landmarks) for tile in tiles) <= _MOST_ON_PAGE or tiles[0].view.mm_in_metre > _MOST_MM_IN_METRE:
            return tiles
        across += 1


def _divided(landmarks: Sequence[Landmark], whole: MapView, across: int) -> list[Tile]:
    scale = whole.mm_in_metre * across
    width_m, height_m = ((side - 2 * _OVERLAP_MM) / scale for side in whole.frame[2:])
    west, north = whole.centre[0] - across * width_m / 2, whole.centre[1] + across * height_m / 2
    groups: dict[tuple[int, int], list[Landmark]] = {}
    for mark in landmarks:
        groups.setdefault((int((north - mark.y) / height_m), int((mark.x - west) / width_m)), []).append(mark)
    return [
        Tile(MapView((west + (column + 0.5) * width_m, north - (row + 0.5) * height_m), scale, whole.frame), marks)
        for (row, column), marks in sorted(groups.items())
    ]


class LabelPlacer:
    """Keeps labels inside the frame, and off each other and the symbols."""

    def __init__(self, frame: Box, symbols: Sequence[Box]) -> None:
        self._frame, self._taken = frame, list(symbols)

    def claim(self, point: Point, width: float, height: float, towards_rad: float) -> Box:
        """The nearest free place, in the given direction if it can be; failing that, the least crowded."""
        gaps = np.repeat([2.6, 4.5, 7, 10, 14, 19, 25], 12)
        angles = towards_rad + np.tile(np.radians([0, 30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180]), 7)
        size, frame = np.array([width, height]), np.array(self._frame)
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        lows = point + ways * gaps[:, None] + size / 2 * (ways / np.abs(ways).max(1, keepdims=True) - 1)
        lows = np.clip(lows, frame[:2], frame[:2] + frame[2:] - size)
        taken = np.array(self._taken).reshape(-1, 1, 4)
        shared = np.minimum(lows + size, taken[..., :2] + taken[..., 2:]) - np.maximum(lows, taken[..., :2])
        x, y = lows[np.maximum(shared, 0).prod(2).sum(0).argmin()].tolist()
        self._taken.append((x - 0.3, y - 0.3, width + 0.6, height + 0.6))
        return x, y, width, height
