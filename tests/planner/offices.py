"""Format 2 missions on small floors that are drawn here."""

import numpy as np
import pytest

from pilotage.mission import Mission, RobotDefaults, RobotSpec, Target
from pilotage.occupancy_grid import FloorGrid
from planner import plan_mission
from planner.placement import search

CELL_M = 0.05


def floor(width_m, height_m, walls=(), doors=()):
    """A walled rectangle. Walls and doors are boxes: west, south, east and north."""
    free = np.pad(np.ones((round(height_m / CELL_M) - 4, round(width_m / CELL_M) - 4), bool), 2)
    for boxes, is_free in ((walls, False), (doors, True)):
        for box in boxes:
            west, south, east, north = (round(metres / CELL_M) for metres in box)
            free[south:north, west:east] = is_free
    return FloorGrid.pack(free, CELL_M, (0, 0), ~free)


def two_rooms(door_m=0.8):
    """8 x 4 m, with a door in the middle of the wall between them."""
    return floor(8, 4, [(3.95, 0, 4.05, 4)], [(3.95, 2 - door_m / 2, 4.05, 2 + door_m / 2)])


def mission_on(grid, depots, targets, defaults=None, **fields):
    return Mission(
        format=2,
        floor=grid,
        robot_defaults=defaults or RobotDefaults(),
        robots=tuple(RobotSpec(name=f"r{n}", x=x, y=y, heading_deg=90) for n, (x, y) in enumerate(depots)),
        targets=tuple(Target(name=f"t{n}", x=x, y=y) for n, (x, y) in enumerate(targets)),
        **fields,
    )


def plan(mission, **options):
    """With a short search that ends by its own count, and not by the clock."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_ROUNDS_OF_PATIENCE", 2)
        patch.setattr(search, "_ROUNDS_FOR_EACH_MARKER", 0)
        return plan_mission(mission, **options)
