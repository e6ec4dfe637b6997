"""The kernels as machine code. Compiling takes a few seconds, once for each installation, and is waited for."""

import functools
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pilotage import geometry, noise
from planner.accuracy import covariance, sightings
from planner.machine_code import cache_folder, cached_njit
from planner.placement import kernels

_FAST_MATH = {"contract", "reassoc", "arcp"}
"""Not the flags that assume away NaN and infinity, which the kernels use."""
_LOCK = threading.Lock()


class Kernels(NamedTuple):
    mark_readable: Callable[..., None]
    score_moves: Callable[..., None]


def compiled_kernels() -> Kernels:
    with _LOCK:
        return _load()


@functools.cache
def _load() -> Kernels:
    from numba.extending import register_jitable

    for helper in kernels.HELPERS:
        # They allocate nothing, so they can do without reference counts.
        register_jitable(_nrt=False, error_model="numpy", fastmath=_FAST_MATH)(helper)
    sources = [Path(module.__file__ or "") for module in (kernels, covariance, sightings, noise, geometry)]
    folder = cache_folder(sources[0], [*sources, Path(__file__)])
    try:
        return _compile(folder)
    except Exception:  # Unpickling a damaged file can raise anything.
        shutil.rmtree(folder, ignore_errors=True)
        return _compile(folder)


def _compile(folder: Path) -> Kernels:
    found = Kernels(*(cached_njit(getattr(kernels, name), folder, fastmath=_FAST_MATH) for name in Kernels._fields))
    steps, sites, readable = np.zeros(0, kernels.STEP), np.zeros(0, kernels.SITE), np.zeros((0, 0), bool)
    row, table, numbers = np.zeros(4), np.zeros((0, 0)), np.zeros(0, np.int64)
    found.mark_readable(table, sites, row, np.zeros((0, 0), np.float32), row, readable)
    checkpoints, moves = np.zeros((0, 0, 0)), np.zeros((0, 2), np.int64)
    found.score_moves(steps, table, sites, readable, numbers, row, row, checkpoints, table, moves, row, 0.0)
    return found
