"""The search as machine code, without ever making a user wait past their time limit for the compiler.

Compiling takes some seconds, once for each installation. It happens in a process of its own, which finishes even if
this one does not wait for it, and the result is cached on disk.

Two things here are not numba's public interface: the `_nrt` option, and setting `config.CACHE_DIR` while it runs.
pyproject.toml therefore has an upper bound on numba. Run tests/planner/search before raising it.
"""

import functools
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pilotage.mission import Mission, RobotSpec, Target
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.machine_code import cache_folder, cached_njit, compile_once, start_compiler
from planner.problem import Problem
from planner.search import tables
from planner.search.anneal import BestSeen, anneal
from planner.search.state import KERNELS, SearchData, SearchState
from planner.solution import Solution

AnnealFunction = Callable[[SearchData, SearchState, BestSeen, int, float], None]

_POLL_S = 0.05


def compiled_anneal(patience: Budget) -> AnnealFunction | None:
    """The compiled search, or None if it is not ready before the patience runs out."""
    while not (loaded := _from_cache()):
        if _compiler().poll() is not None or patience.spent:
            return _from_cache()
        time.sleep(_POLL_S)
    return loaded


def _from_cache() -> AnnealFunction | None:
    ready = _cache_folder() / "ready"
    if ready.exists():
        try:
            return _load(ready.parent, may_compile=False)
        except Exception:  # Unpickling a damaged file can raise anything.
            ready.unlink(missing_ok=True)
    return None


def is_worth_loading(budget: Budget) -> bool:
    """Even from its cache, loading takes most of a second."""
    return budget.left_s > 1 or bool(_load.cache_info().currsize)


@functools.cache
def _cache_folder() -> Path:
    here = Path(__file__).parent
    return cache_folder(here / "anneal.py", sorted(here.glob("*.py")))


@functools.cache
def _compiler() -> subprocess.Popen[bytes]:
    return start_compiler(__name__, _cache_folder())


@functools.cache
def _register_kernels() -> None:
    from numba.extending import register_jitable

    for function in KERNELS:
        # The kernels allocate nothing, so they can do without reference counts, which would take most of their time.
        register_jitable(_nrt=False, error_model="numpy", forceinline=True)(function)


@functools.cache
def _load(folder: Path, *, may_compile: bool) -> AnnealFunction:
    from numba.core import event  # Importing numba takes longer than planning a small mission.

    class Guard(event.Listener):  # type: ignore[misc]
        """On a miss numba would compile here and now, whatever the time limit."""

        def on_start(self, compiling: Any) -> None:
            if not may_compile and compiling.data["dispatcher"] is compiled:
                raise LookupError("the compiled search is not in its cache")

        def on_end(self, compiling: Any) -> None:
            pass

    _register_kernels()
    compiled: AnnealFunction = cached_njit(anneal, folder)
    problem = Problem(Mission(robots=(RobotSpec(name="r", x=0, y=0),), targets=(Target(name="t", x=1, y=0),)))
    data = tables.build_search_data(problem, Legs(problem), tables.nearest_targets(problem), 0.0)
    state = tables.build_state(data, Solution((), ()), 1)
    with event.install_listener("numba:compile", Guard()):
        compiled(data, state, tables.empty_best_seen(state), 0, 0.0)
    return compiled


def compile_to_cache() -> None:
    os.nice(10)  # Nothing waits for it, so it must not slow the planning that goes on meanwhile.
    compile_once(lambda folder: _load(folder, may_compile=True))
