"""`pilotage agent --config FILE`."""

import argparse
import logging
import signal
import threading

from agent.config import load_config
from agent.loop import run_agent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", metavar="FILE", required=True, help="this robot's settings; see examples/agent.yaml"
    )


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    config = load_config(arguments.config)
    stop = threading.Event()

    def leave(*_: object) -> None:
        # The first signal lets the loop finish its period. A second breaks into whatever is holding it up.
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    signals = [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT]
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
    return 0
