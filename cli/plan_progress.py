"""The best plan so far, on standard error while the planner works."""

import math
import sys
import threading
import time
from types import TracebackType
from typing import Self

from pilotage.mission import Mission
from planner.advice import describe_progress
from planner.planning import Progress

_TERMINAL_PERIOD_S = 0.2
_LOG_PERIOD_S = 5.0


class StatusLine:
    """Rewrites one line on a terminal; anywhere else, adds a line every few seconds."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._progress = Progress(math.inf, 0.0)
        self._started_s = time.monotonic()
        self._is_terminal = sys.stderr.isatty()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep_showing, daemon=True)

    def update(self, progress: Progress) -> None:
        self._progress = progress

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._done.set()
        self._thread.join()
        if self._is_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _keep_showing(self) -> None:
        while not self._done.wait(_TERMINAL_PERIOD_S if self._is_terminal else _LOG_PERIOD_S):
            line = f"{time.monotonic() - self._started_s:5.1f} s  {describe_progress(self._mission, self._progress)}"
            print(f"\r{line}\x1b[K" if self._is_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
