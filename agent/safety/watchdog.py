"""Stops the wheels when the control loop hangs, since a base keeps its last speed for its platform's `roll_on_s`."""

import logging
import threading
from collections.abc import Callable

_log = logging.getLogger(__name__)

_CHECKS = 5


class Watchdog:
    """Calls `stop_wheels` from its own thread, repeatedly, while it has not been fed for `limit_s` of real time."""

    def __init__(self, stop_wheels: Callable[[], None], limit_s: float) -> None:
        self._stop_wheels = stop_wheels
        self._limit_s = limit_s
        self._fed = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._thread.start()

    def feed(self) -> None:
        self._fed.set()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _watch(self) -> None:
        missed = 0
        while not self._closing.wait(self._limit_s / _CHECKS):
            missed = 0 if self._fed.is_set() else missed + 1
            self._fed.clear()
            if missed >= _CHECKS:
                self._stop_wheels()
            if missed == _CHECKS:
                _log.error("the control loop has hung for %g s, so the watchdog has stopped the wheels", self._limit_s)
