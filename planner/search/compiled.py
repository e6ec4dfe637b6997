"""The search as machine code, without ever making a user wait past their time limit for the compiler.

Compiling takes some seconds, once for each installation. It happens in a process of its own, which finishes even if
this one does not wait for it, and the result is cached on disk.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from pilotage.mission import Mission, RobotSpec, Target
from planner.budget import Budget
from planner.legs import Legs
from planner.problem import Problem
from planner.search import tables
from planner.search.anneal import Record, anneal
from planner.search.state import KERNELS, State, Terrain
from planner.solution import Solution

Annealer = Callable[[Terrain, State, Record, int, float], None]

_POLL_S = 0.05


def annealer(patience: Budget) -> Annealer | None:
    """The compiled search, or None if it is not ready before the patience runs out."""
    while not (_cache_folder() / "ready").exists():
        if _compiler().poll() is not None or patience.spent:
            break
        time.sleep(_POLL_S)
    return _load() if (_cache_folder() / "ready").exists() else None


def is_worth_loading(budget: Budget) -> bool:
    """Even from its cache, loading takes most of a second."""
    return budget.left_s > 1 or bool(_load.cache_info().currsize)


@functools.cache
def _cache_folder() -> Path:
    """Named after all that the machine code depends on, since numba itself watches only the entry point's file."""
    here = Path(__file__).parent
    digest = hashlib.sha256(f"{here} {sys.version} {importlib.metadata.version('numba')}".encode())
    for source in sorted(here.glob("*.py")):
        digest.update(source.read_bytes())
    digest.update(str((here / "anneal.py").stat().st_mtime_ns).encode())
    with contextlib.suppress(OSError, RuntimeError):
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = root / "pilotage" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="pilotage-"))


@functools.cache
def _compiler() -> subprocess.Popen[bytes]:
    command = [
        sys.executable,
        "-P",
        "-c",
        f"import {__name__} as module; module.compile_to_cache()",
        str(_cache_folder()),
    ]
    quiet = subprocess.DEVNULL
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


@functools.cache
def _load(folder: Path | None = None) -> Annealer:
    import numba  # Importing it takes longer than planning a small mission.
    from numba.extending import register_jitable

    for function in KERNELS:
        # The kernels allocate nothing, so they can do without reference counts, which would take most of their time.
        register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)
    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or _cache_folder())
    try:
        compiled: Annealer = numba.njit(cache=True, nogil=True, error_model="numpy")(anneal)
    finally:
        numba.config.CACHE_DIR = usual_folder
    problem = Problem(Mission(robots=(RobotSpec(name="r", x=0, y=0),), targets=(Target(name="t", x=1, y=0),)))
    terrain = tables.build_terrain(problem, Legs(problem), tables.nearest_targets(problem), 0.0)
    state = tables.build_state(terrain, Solution((), ()), 1)
    compiled(terrain, state, tables.empty_record(state), 0, 0.0)
    return compiled


def compile_to_cache() -> None:
    """The compiling process."""
    _load(Path(sys.argv[1]))
    (Path(sys.argv[1]) / "ready").touch()
