"""Writes a floor as a ROS map_server map, which any paint program can correct."""

import os
from itertools import count
from pathlib import Path

import numpy as np
import yaml

from pilotage.io.files import write_atomically
from pilotage.occupancy_grid import FloorGrid
from station.floor_plan.drawing import as_png

_WALL, _UNKNOWN, _FREE = 0, 205, 254


def unused_map_files(mission: Path) -> tuple[Path, Path]:
    """For a map's YAML file and its picture, beside a mission. An earlier map may hold corrections, so it stays."""
    stems = (f"{mission.stem}-map" + f"-{number}" * (number > 1) for number in count(1))
    pairs = ((mission.with_name(f"{stem}.yaml"), mission.with_name(f"{stem}.png")) for stem in stems)
    return next(pair for pair in pairs if not any(map(os.path.lexists, pair)))


def save_map(floor: FloorGrid, path: Path, picture: Path) -> None:
    shades = np.full((floor.height, floor.width), _UNKNOWN, np.uint8)
    shades[floor.wall_cells()], shades[floor.cells()] = _WALL, _FREE
    fields = {
        "image": picture.name,
        "resolution": floor.resolution_m,
        "origin": [floor.x, floor.y, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    write_atomically(picture, as_png(shades[::-1]))
    write_atomically(path, yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, default_flow_style=None))
