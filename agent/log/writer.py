"""The control loop's side of the log. It never waits for the disk, and never raises because of it."""

import logging
import math
import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple
from urllib.parse import quote

from msgspec import Meta, Struct

from agent.estimation.localizer import Localizer
from agent.log.records import Checkpoint, DriveCommand, FilterStep, Inputs, Record, StateEvent
from agent.log.rotation import LogFiles
from agent.pilot import Output
from pilotage.io.typed_reader import Text
from pilotage.link.messages import Status

CHECKPOINT_PERIOD_S = 15.0
MAX_BACKLOG = 600
"""Control periods that may wait for the disk."""

_SYNC_PERIOD_S = 1.0
_CLOSING_S = 2.0
_log = logging.getLogger(__name__)


class LogConfig(Struct, frozen=True, kw_only=True):
    enabled: bool = True
    folder: Text | None = None
    max_mb: Annotated[float, Meta(ge=2, le=1e6)] = 200.0


def folder_name(robot: str) -> str:
    return quote(robot, safe="").replace(".", "%2E")[:200]


def default_folder(robot: str) -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111 (never raises)
    return Path(state, "pilotage", "logs", folder_name(robot))


class _Batch(NamedTuple):
    records: list[Record]
    stands_alone: bool


class AgentLog:
    def __init__(self, config: LogConfig, robot: str) -> None:
        self.folder = Path(config.folder) if config.folder else default_folder(robot)
        self._files = LogFiles(self.folder, robot, round(config.max_mb * 1e6))
        self._backlog: queue.SimpleQueue[_Batch] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._period = 0
        self._checkpoint_s = -math.inf
        self._localizer: Localizer | None = None
        self._told: tuple[object, ...] = ()
        self._dropped = 0
        self._failing = False
        self._thread = threading.Thread(target=self._write_until_closed, name="log", daemon=True)
        self._thread.start()

    def record(self, inputs: Inputs, output: Output, localizer: Localizer | None) -> None:
        """Call it after each step of the pilot."""
        self._period += 1
        now_s = inputs.time_s
        records: list[Record] = [inputs, DriveCommand(now_s, output.speed_mps, output.turn_rate_radps)]
        stands_alone = localizer is not self._localizer or now_s - self._checkpoint_s >= CHECKPOINT_PERIOD_S
        self._localizer = localizer
        if localizer:
            if localizer.journal is not None:
                records.append(FilterStep(now_s, self._period, tuple(localizer.journal)))
            localizer.journal = []
        if self._backlog.qsize() >= MAX_BACKLOG:
            if not self._dropped:
                _log.warning("the disk is too slow for the log, which will have a gap")
            self._dropped += 1
            self._checkpoint_s = -math.inf
            return
        if stands_alone:
            self._checkpoint_s, self._told = now_s, ()
            if localizer:
                records.append(Checkpoint(now_s, self._period, localizer.save()))
        self._backlog.put(_Batch(records, stands_alone))

    def note(self, status: Status) -> None:
        """Record an event if the state, its reason or the warnings have changed."""
        news = status.state, status.reason, status.warnings
        if news != self._told and self._backlog.qsize() <= MAX_BACKLOG:
            self._told = news
            self._backlog.put(_Batch([StateEvent(status.time_s, *news)], stands_alone=False))

    def close(self) -> None:
        """Finish the file, unless the disk hangs."""
        self._closing.set()
        self._thread.join(_CLOSING_S)
        if self._dropped:
            _log.warning("control periods left out of the log: %d", self._dropped)

    def _write_until_closed(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_PERIOD_S)
            try:
                for _ in range(self._backlog.qsize()):
                    batch = self._backlog.get()
                    self._files.write(batch.records, stands_alone=batch.stands_alone)
                    time.sleep(0)  # Lets the control loop have the interpreter.
                self._files.sync()
                self._failing &= not self._files.is_open
                if closing:
                    self._files.close()
            except OSError as error:
                if not self._failing:
                    reason = error.strerror or error
                    _log.warning("cannot write the log in %s: %s; driving on, and will try again", self.folder, reason)
                self._failing = True
                with suppress(OSError):
                    self._files.close()
