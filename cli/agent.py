"""`pilotage agent --config FILE`."""

import argparse
import logging
import queue
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener

from agent.config import AgentConfig, load_config
from agent.loop import run_agent

# Left alone, each of these would end the process with the wheels still turning.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", required=True, help="this robot's settings; see deploy/agent.yaml")


def run(arguments: argparse.Namespace) -> int:
    with _logging_in_background():
        _run_until_signalled(load_config(arguments.config))
    return 0


@contextmanager
def _logging_in_background() -> Iterator[None]:
    """A terminal that takes no output, after Ctrl-S or over a stalled SSH link, must not freeze the control loop."""
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    handler, listener = QueueHandler(records), QueueListener(records, terminal)
    root = logging.getLogger()
    level = root.level
    root.setLevel(logging.INFO)
    root.addHandler(handler)
    listener.start()
    try:
        yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)
        listener.stop()


def _run_until_signalled(config: AgentConfig) -> None:
    stop = threading.Event()

    def leave(*_: object) -> None:
        # The first signal lets the loop finish its period. A second breaks into whatever is holding it up.
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    signals = list(_STOP_SIGNALS)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        signals.append(signal.SIGHUP)
    previous = {number: signal.signal(number, leave) for number in signals}
    # Ctrl-Z would freeze the loop and leave the base rolling on its last command.
    previous[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    try:
        run_agent(config, stop=stop)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    logging.getLogger(__name__).info("the wheels are stopped, and the agent has shut down")
