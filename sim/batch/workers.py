"""Runs seeds in processes of their own. Unlike a multiprocessing pool, they never import the caller's script again."""

import os
import subprocess
import sys
from collections.abc import Generator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait

from pilotage.errors import PilotageError
from pilotage.plan import Plan
from sim.full.agent_process import ONE_THREAD, dying_with_parent, end_process
from sim.settings import Settings
from sim.simulation import Run, run_once


def run_seeds(plan: Plan, settings: Settings, seeds: Sequence[int], processes: int) -> Generator[Run, None, None]:
    """In the order in which they finish. Closing the generator ends the processes."""
    to_do = iter(seeds)
    busy: dict[Connection, int] = {}

    def hand_out(line: Connection) -> None:
        if (seed := next(to_do, None)) is not None:
            busy[line] = seed
            line.send(seed)

    with ExitStack() as resources:
        try:
            for line in [_start(resources) for _ in range(min(processes, len(seeds)))]:
                line.send((plan, settings))
                hand_out(line)
            while busy:
                for ready in wait(list(busy)):
                    assert isinstance(ready, Connection)
                    result = ready.recv()
                    if isinstance(result, PilotageError):
                        raise result
                    del busy[ready]
                    yield result
                    hand_out(ready)
        except (EOFError, ConnectionError):
            raise PilotageError(f"a simulator process died; the seeds under way were {sorted(busy.values())}") from None


def _start(resources: ExitStack) -> Connection:
    ours, theirs = Pipe()
    resources.enter_context(ours)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=os.environ | ONE_THREAD,
            process_group=0,  # Ctrl-C is for the parent.
            preexec_fn=dying_with_parent(),
        )
    resources.callback(end_process, process)
    return ours


def _serve(line: Connection) -> None:
    with suppress(EOFError, ConnectionError):
        plan, settings = line.recv()
        while True:
            seed = line.recv()
            try:
                line.send(run_once(plan, replace(settings, seed=seed))[0])
            except PilotageError as error:
                line.send(error)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
