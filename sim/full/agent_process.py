"""A real `pilotage agent` in a process of its own, which never outlives the simulator."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
"""Thread pools only get in each other's way when several processes share the machine."""

_GRACE_S = 3.0
_STDERR_LINES = 20
_PR_SET_PDEATHSIG = 1


class AgentProcess:
    def __init__(self, name: str, config: Path) -> None:
        self._name = name
        self._stderr = config.with_suffix(".stderr")
        with self._stderr.open("wb") as stderr:
            self._process = subprocess.Popen(
                # -P: a folder of the user's that is called `agent` or `hal` must not be imported.
                [sys.executable, "-P", "-m", "pilotage", "agent", "--config", str(config)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env=os.environ | ONE_THREAD,
                process_group=0,  # Ctrl-C is for the simulator, which then stops its agents in order.
                preexec_fn=dying_with_parent(),
            )

    def obituary(self) -> str | None:
        """How the agent ended, if it has."""
        status = self._process.poll()
        if status is None:
            return None
        return self.complaint(f"was killed by signal {-status}" if status < 0 else f"exited with status {status}")

    def complaint(self, problem: str) -> str:
        """A problem, with the last of what the agent wrote to standard error."""
        lines = self._stderr.read_text(errors="replace").splitlines()[-_STDERR_LINES:]
        return "\n    ".join([f"the agent of '{self._name}' {problem}", *lines])

    def kill(self) -> None:
        """With no chance to stop the wheels."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        end_process(self._process)


def end_process(process: subprocess.Popen[bytes]) -> None:
    try:
        process.terminate()
        process.wait(_GRACE_S)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
        process.wait()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, so that clean-up runs. A caller's own handlers are left alone."""

    def leave(number: int, _: FrameType | None) -> None:
        raise SystemExit(128 + number)

    may_handle = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGTERM, signal.SIGHUP) if may_handle and signal.getsignal(n) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def dying_with_parent() -> Callable[[], None] | None:
    """What a child must run for Linux to end it even when the simulator is killed outright."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:
            os._exit(1)

    return arrange
