"""What the page does to a map: erasing parts of it, and fitting a mission and its markers to it."""

import math
from collections.abc import Sequence
from typing import TypeVar

import cv2
import numpy as np
from msgspec.structs import replace

from pilotage.errors import InputError
from pilotage.mission import Mission, RobotSpec, Target
from pilotage.occupancy_grid import FloorGrid, floor_of
from pilotage.plan import Plan

_Stop = TypeVar("_Stop", RobotSpec, Target)
_ROOM_M = 0.8
"""What a moved stop is given from walls and other stops, if the floor has that much."""


def erased(grid: FloorGrid, boxes: Sequence[Sequence[float]]) -> FloorGrid:
    """With floor in each cell whose middle is in a box, which is given as west, south, east and north."""
    if not boxes:
        return grid
    free = grid.cells().copy()
    edges = (np.reshape(boxes, (-1, 2, 2)) - (grid.x, grid.y)) / grid.resolution_m
    for (west, south), (east, north) in edges.round().clip(0, (grid.width, grid.height)).astype(int).tolist():
        free[south:north, west:east] = True
    walls = None if grid.walls is None else grid.wall_cells() & ~free
    return FloorGrid.pack(free, grid.resolution_m, (grid.x, grid.y), walls)


def moved_onto(grid: FloorGrid, stops: Sequence[_Stop], others: Sequence[RobotSpec] = ()) -> tuple[_Stop, ...]:
    """Each stop that is not on the floor goes to the nearest open place in its largest part."""
    floor = floor_of(grid)
    _, parts, sizes, _ = cv2.connectedComponentsWithStats(floor.free.astype(np.uint8), connectivity=4)
    if len(sizes) == 1:
        raise InputError("the mission's walls and zones cover all of this floor; erase them first")
    largest = parts == 1 + sizes[1:, cv2.CC_STAT_AREA].argmax()
    room_m = cv2.distanceTransform(largest.astype(np.uint8), cv2.DIST_L2, 3) * floor.cell_m
    places = floor.corner + (np.argwhere(room_m >= min(_ROOM_M, room_m.max()))[:, ::-1] + 0.5) * floor.cell_m
    places = places[:: math.ceil(len(places) / 20_000)]
    is_crowded = np.zeros(len(places), bool)
    for other in others:
        is_crowded |= np.hypot(*(places - (other.x, other.y)).T) < _ROOM_M
    moved = []
    for stop in stops:
        if not floor.is_free(np.array([(stop.x, stop.y)]))[0]:
            away_m = np.hypot(*(places - (stop.x, stop.y)).T)
            x, y = places[(away_m + is_crowded * away_m.max()).argmin()].round(2).tolist()
            stop = replace(stop, x=x, y=y)
        is_crowded |= np.hypot(*(places - (stop.x, stop.y)).T) < _ROOM_M
        moved.append(stop)
    return tuple(moved)


def without_vetoed(plan: Plan, mission: Mission) -> Plan:
    """The plan as one whose markers are to be kept, less those in the mission's `no_markers` zones."""
    if mission.floor is None or not plan.landmarks:
        return plan
    places = np.array([(mark.x, mark.y) for mark in plan.landmarks])
    allowed = floor_of(mission.floor).allows_markers(places, 0)
    return replace(plan, landmarks=tuple(mark for mark, stays in zip(plan.landmarks, allowed, strict=True) if stays))
