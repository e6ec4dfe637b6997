"""A station that runs one plan on a thread of its own."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pilotage.plan import Plan
from station.loop import Station
from station.snapshot import Outcome, Snapshot
from station.web.events import EventLog

Simulator = Callable[[Plan, str], AbstractContextManager[None]]
"""Provides a plan's robots, connected to the station at an address."""


class StationRun:
    """It closes the station when the run ends."""

    def __init__(self, plan: Plan, station: Station, events: EventLog, simulator: Simulator | None) -> None:
        self.plan, self.station = plan, station
        self.outcome: Outcome | None = None
        self.error: Exception | None = None
        self.can_carry_on = False
        self.ended = threading.Event()
        self._events, self._simulator = events, simulator
        self._shown, self._shown_s = station.snapshot(), time.monotonic()
        self._cancel = threading.Event()
        threading.Thread(target=self._run, name="station").start()

    @property
    def is_under_way(self) -> bool:
        return not self.ended.is_set() and self.station.snapshot().started

    def for_page(self) -> dict[str, Any]:
        return {
            "snapshot": self.station.snapshot(),
            "age_s": time.monotonic() - self._shown_s,
            "ended": self.ended.is_set(),
            "outcome": self.outcome,
            "can_carry_on": self.can_carry_on,
            "error": str(self.error or ""),
        }

    def close(self) -> None:
        self._cancel.set()
        self.ended.wait()

    def _note(self, snapshot: Snapshot) -> None:
        self._events.add_changes(self._shown, snapshot)
        self._shown, self._shown_s = snapshot, time.monotonic()

    def _run(self) -> None:
        try:
            with self.station, self._simulator(self.plan, self.station.address) if self._simulator else nullcontext():
                self.outcome = self.station.run(on_snapshot=self._note, stop=self._cancel)
                self.can_carry_on = self.station.can_carry_on
            if self._shown.started:
                self._events.add(verdict(self.outcome), "good" if self.outcome.completed else "warning")
        except Exception as error:  # The page shows it, and the command raises it.
            self.error = error
            self._events.add(f"The run broke off: {error}", "alarm")
        finally:
            self.ended.set()


def verdict(outcome: Outcome) -> str:
    word = "completed" if outcome.completed else "not completed"
    return f"Mission {word}: {outcome.targets_visited} of {outcome.targets_total} targets visited."
