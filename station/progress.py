"""The run as it goes: a table redrawn in place on a terminal, or one line for each change in a log."""

import math
import shutil
import textwrap
from typing import TextIO

from pilotage.messages import State, printable
from station.dispatcher import Dispatcher
from station.link import StationLink

_REDRAW_S = 0.1
_BAR_WIDTH = 12
_MOST_WARNINGS = 5
_CURSOR_UP = "\x1b[{}F"
_ERASE_BELOW = "\x1b[J"


class ProgressDisplay:
    def __init__(self, dispatcher: Dispatcher, link: StationLink, stream: TextIO, *, redraw: bool) -> None:
        self._dispatcher = dispatcher
        self._link = link
        self._stream = stream
        self._redraw = redraw
        self._drawn_s = -math.inf
        self._drawn_lines = 0
        self._logged: dict[tuple[str, str], str] = {}

    def show(self, elapsed_s: float) -> None:
        if elapsed_s - self._drawn_s < _REDRAW_S and not self._dispatcher.finished:
            return
        self._drawn_s = elapsed_s
        clock = f"{int(elapsed_s) // 60:02}:{int(elapsed_s) % 60:02}"
        self._stream.write(self._table(clock) if self._redraw else self._changes(clock))
        self._stream.flush()

    def _table(self, clock: str) -> str:
        columns, rows = shutil.get_terminal_size()
        names = {name: printable(name) for name in self._dispatcher.robots}
        width = max(map(len, names.values()))
        lines = [f"{clock} {self._headline()}"]
        for warning in self._warnings().values():
            lines += textwrap.wrap(warning, columns - 1)
        for name, label in names.items():
            condition, reason = self._dispatcher.describe(name)
            progress = f"{self._bar(name)} {self._targets(name)}{self._battery(name)}{self._place(name)}"
            lines.append(f"{label:{width}}  {condition:9} {progress}")
            for note in (reason, *self._robot_warnings(name)):
                lines += textwrap.wrap(note, columns - 1, initial_indent="    ", subsequent_indent="    ")
        # Lines that wrap or scroll off the screen could not be drawn over.
        if len(lines) >= rows:
            lines[max(1, rows - 2) :] = [f"... and {len(lines) - max(1, rows - 2)} more lines"]
        rewind = _CURSOR_UP.format(self._drawn_lines) + _ERASE_BELOW if self._drawn_lines else ""
        self._drawn_lines = len(lines)
        return rewind + "".join(f"{line[: columns - 1].rstrip()}\n" for line in lines)

    def _changes(self, clock: str) -> str:
        lines = {("run", "headline"): self._headline()} | {("run", key): text for key, text in self._warnings().items()}
        for name in self._dispatcher.robots:
            condition, reason = self._dispatcher.describe(name)
            line = f"{printable(name)}: {condition}, {self._targets(name)}"
            lines["robot", name] = f"{line} ({reason})" if reason else line
            lines |= {(f"warning of {name}", text): f"{printable(name)}: {text}" for text in self._robot_warnings(name)}
        changed = [line for key, line in lines.items() if self._logged.get(key) != line]
        self._logged = lines
        return "".join(f"{clock} {line}\n" for line in changed)

    def _headline(self) -> str:
        dispatcher = self._dispatcher
        if dispatcher.finished:
            return "ended"
        if dispatcher.stop_reason:
            return "stopping the robots"
        if dispatcher.started:
            return "under way; Ctrl-C stops the robots"
        return f"waiting for {printable(', '.join(dispatcher.waiting_for))}"

    def _warnings(self) -> dict[str, str]:
        warnings = {}
        if self._link.version_mismatch:
            warnings["version"] = self._link.version_mismatch
        elif self._link.dropped:
            # A log gets a line for each tenfold rise, not for each message.
            count = self._link.dropped if self._redraw else f"{10 ** (len(str(self._link.dropped)) - 1)} or more"
            warnings["dropped"] = f"unreadable messages dropped: {count}"
        if self._dispatcher.strangers:
            warnings["strangers"] = f"connected, but not in this plan: {', '.join(self._dispatcher.strangers)}"
        return warnings

    def _robot_warnings(self, name: str) -> list[str]:
        status = self._dispatcher.robots[name].status
        return [f"warning: {printable(text)}" for text in status.warnings[:_MOST_WARNINGS]] if status else []

    def _battery(self, name: str) -> str:
        status = self._dispatcher.robots[name].status
        return f" {status.battery_v:.1f} V" if status and status.battery_v is not None else ""

    def _bar(self, name: str) -> str:
        robot = self._dispatcher.robots[name]
        share = 0.0
        if robot.report and robot.report.state is State.DONE:
            share = 1.0
        elif robot.report and robot.route.length_m:
            share = min(1.0, robot.report.progress.along_m / robot.route.length_m)
        return f"[{'#' * int(share * _BAR_WIDTH):{_BAR_WIDTH}}]"

    def _targets(self, name: str) -> str:
        robot = self._dispatcher.robots[name]
        return f"{robot.report.progress.targets_visited if robot.report else 0}/{len(robot.route.targets)} targets"

    def _place(self, name: str) -> str:
        report = self._dispatcher.robots[name].report
        if report is None or (estimate := report.estimate) is None:
            return ""
        bound_m = 3 * math.sqrt(max(estimate.covariance[0][0], estimate.covariance[1][1], 0.0))
        return f" at ({estimate.x:.2f}, {estimate.y:.2f}) +/- {bound_m:.2f} m"
