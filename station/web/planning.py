"""One go at planning, as the page follows it."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from pilotage.mission import Mission
from station.web import plan_worker
from station.web.plan_worker import News, Request


class Planning:
    def __init__(self, mission: Mission, time_limit_s: float, on_end: Callable[[Mission, News], None]) -> None:
        self.is_over = False
        self._request, self._on_end = Request(mission, time_limit_s), on_end
        self._news = News()
        self._began_s = time.monotonic()
        self._is_stopping = self._is_abandoned = False
        self._asked = threading.Event()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", plan_worker.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the station.
        )
        self._thread = threading.Thread(target=self._follow, name="planning", daemon=True)
        self._thread.start()

    def for_page(self) -> dict[str, Any]:
        return {
            "elapsed_s": time.monotonic() - self._began_s,
            "limit_s": self._request.time_limit_s,
            "objective": self._request.mission.objective,
            "best": self._news.best,
            "bound": self._news.bound,
            "stopping": self._is_stopping,
        }

    def stop(self) -> None:
        """Settle for the best plan so far. Asked again, give up at once."""
        if self._is_stopping:
            self.close()
            return
        self._is_stopping = True
        self._asked.wait()
        self._close_input()

    def close(self) -> None:
        self._is_abandoned = True
        self._process.kill()
        self._thread.join()

    def _close_input(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()

    def _follow(self) -> None:
        process = self._process
        assert process.stdin and process.stdout
        with suppress(OSError):  # If it has died, its exit status is reported below.
            process.stdin.write(msgspec.json.encode(self._request) + b"\n")
            process.stdin.flush()
        self._asked.set()
        last = News()
        with process.stdout, suppress(msgspec.DecodeError):
            for line in process.stdout:
                last = msgspec.json.decode(line, type=News)
                if last.plan or last.refusal:
                    break
                self._news = last
        self._close_input()
        status = process.wait()
        if self._is_abandoned:
            last = News(refusal="planning was abandoned")
        elif not (last.plan or last.refusal):
            last = News(refusal=f"the planner ended with status {status}; the station's terminal may say why")
        try:
            self._on_end(self._request.mission, last)
        finally:
            self.is_over = True
