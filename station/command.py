"""`pilotage station PLAN`."""

import argparse
import logging
import os
import signal
import sys
import threading
import time

from pilotage.arguments import positive_number
from pilotage.messages import DEFAULT_ADDRESS
from pilotage.plan import load_plan
from station.dispatcher import GIVE_UP_S, Dispatcher
from station.link import StationLink, reaches_network
from station.loop import serve
from station.progress import ProgressDisplay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", help="a file written by 'pilotage plan'")
    parser.add_argument(
        "--bind",
        metavar="ADDRESS",
        default=DEFAULT_ADDRESS,
        help="where to listen (default: %(default)s, this computer only). The link has no keys, "
        "so any other address trusts everyone on that network",
    )
    parser.add_argument(
        "--give-up",
        metavar="S",
        type=positive_number,
        default=GIVE_UP_S,
        help="after the start, stop waiting for a robot that has been silent this long (default: %(default)g)",
    )


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(format="%(message)s")
    dispatcher = Dispatcher(load_plan(arguments.plan), give_up_s=arguments.give_up)
    stop = threading.Event()
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        signals.append(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        with StationLink(arguments.bind) as link:
            reach = "" if reaches_network(link.address) else " (this computer only; see --bind)"
            print(f"Listening at {link.address}{reach}", file=sys.stderr)
            redraw = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
            display = ProgressDisplay(dispatcher, link, sys.stderr, redraw=redraw)
            began_s = time.monotonic()
            outcome = serve(dispatcher, link, on_step=lambda: display.show(time.monotonic() - began_s), stop=stop)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    verdict = "completed" if outcome.completed else "not completed"
    print(f"Mission {verdict}: {outcome.targets_visited} of {outcome.targets_total} targets visited.")
    for problem in outcome.problems:
        print(f"  {problem}")
    return 0 if outcome.completed else 1
