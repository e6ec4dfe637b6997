"""Seeded offices: rooms on both sides of a corridor, with the robots' depots in a row along a wall."""

import math

import numpy as np

from pilotage import Mission
from pilotage.mission import CameraSpec, RobotDefaults, RobotSpec, Target
from pilotage.occupancy_grid import FloorGrid

CELL_M, WALL_M, DEPOTS_APART_M = 0.05, 0.1, 0.8
_TARGET_ROOM_M, _TARGETS_APART_M = 0.5, 1.0


def office(seed: int) -> Mission:
    """With 1 to 4 robots, 4 to 10 targets, either objective, and a camera of 640 or 1280 px."""
    rng = np.random.default_rng(seed)
    walls_x = np.concatenate([[0], np.cumsum(rng.uniform(3.6, 5, rng.integers(2, 5)))]) + WALL_M
    south_m, corridor_m, north_m = rng.uniform(3, 4), rng.uniform(1, 1.6), rng.uniform(3, 4)
    walls_y = np.cumsum([WALL_M, south_m, corridor_m + WALL_M, north_m])
    free = np.zeros((round((walls_y[-1] + WALL_M) / CELL_M), round((walls_x[-1] + WALL_M) / CELL_M)), bool)

    def clear(west, south, east, north):
        free[round(south / CELL_M) : round(north / CELL_M), round(west / CELL_M) : round(east / CELL_M)] = True

    half_m, rooms = WALL_M / 2, []
    clear(walls_x[0] + half_m, walls_y[1] + half_m, walls_x[-1] - half_m, walls_y[2] - half_m)
    for west, east in zip(walls_x[:-1] + half_m, walls_x[1:] - half_m, strict=True):
        for south, north, door_y in ((*walls_y[:2], walls_y[1]), (*walls_y[2:], walls_y[2])):
            rooms.append((west, south + half_m, east, north - half_m))
            clear(*rooms[-1])
            door_m = rng.uniform(0.8, 1.0)
            door_x = rng.uniform(west + 0.3, east - 0.3 - door_m)
            clear(door_x, door_y - WALL_M, door_x + door_m, door_y + WALL_M)

    count, number = seed % 4 + 1, rng.integers(len(rooms))
    west, south, east, north = rooms[number]
    is_north = number % 2  # The row stands along the wall that has no door, facing the room.
    first_x = rng.uniform(west + 0.5, east - 0.5 - (count - 1) * DEPOTS_APART_M)
    y = north - rng.uniform(0.45, 0.9) if is_north else south + rng.uniform(0.45, 0.9)
    places = [(round(float(first_x) + n * DEPOTS_APART_M, 2), round(float(y), 2)) for n in range(count)]
    robots = [RobotSpec(name=f"r{n}", x=x, y=y, heading_deg=-90 if is_north else 90) for n, (x, y) in enumerate(places)]
    wanted = count + rng.integers(4, 11)
    while len(places) < wanted:
        box = np.array(rooms[rng.integers(len(rooms))])
        place = tuple(rng.uniform(box[:2] + _TARGET_ROOM_M, box[2:] - _TARGET_ROOM_M).round(2).tolist())
        if all(math.dist(place, other) > _TARGETS_APART_M for other in places):
            places.append(place)
    return Mission(
        format=2,
        name=f"office-{seed}",
        floor=FloorGrid.pack(free, CELL_M, (0, 0), ~free),
        objective=["makespan", "total_cost"][seed // 4 % 2],
        robot_defaults=RobotDefaults(camera=CameraSpec(width_px=[640, 1280][seed // 8 % 2])),
        robots=tuple(robots),
        targets=tuple(Target(name=f"t{n}", x=x, y=y) for n, (x, y) in enumerate(places[count:])),
    )
