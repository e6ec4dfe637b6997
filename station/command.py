"""`pilotage station PLAN`."""

import argparse
import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path

from pilotage.arguments import positive_number, whole_number
from pilotage.messages import DEFAULT_ADDRESS
from pilotage.plan import load_plan
from pilotage.sockets import reaches_network
from station.channel import private_folder
from station.dispatcher import PATIENCE_S
from station.loop import Station
from station.progress import ProgressDisplay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN", help="a file written by 'pilotage plan'")
    parser.add_argument(
        "--bind",
        metavar="ADDRESS",
        default=DEFAULT_ADDRESS,
        help="where to listen (default: %(default)s, this computer only). Any other address needs --keys",
    )
    parser.add_argument("--keys", metavar="DIR", help="a folder made by 'pilotage keys'")
    parser.add_argument("--wait", action="store_true", help="do not start until 'pilotage fleet start'")
    parser.add_argument("--repeat", metavar="N", type=whole_number, default=1, help="drive the plan N times in all")
    parser.add_argument("--state", metavar="FILE", help="where progress is kept (default: PLAN.run.sqlite)")
    parser.add_argument("--fresh", action="store_true", help="start from the depots, and forget any unfinished run")
    parser.add_argument(
        "--patience",
        metavar="S",
        type=positive_number,
        default=PATIENCE_S,
        help="end once no robot has been able to get on for this long (default: %(default)g)",
    )
    parser.add_argument("--control", metavar="SOCKET", help="where 'pilotage fleet' reaches this station")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("station.link").setLevel(logging.ERROR)  # The display shows its complaints.
    plan = load_plan(arguments.plan)
    state = arguments.state or Path(f"{arguments.plan}.run.sqlite")
    stop = threading.Event()
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        signals.append(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        with Station(
            plan,
            arguments.bind,
            keys=arguments.keys,
            state=state,
            fresh=arguments.fresh,
            wait=arguments.wait,
            repeat=arguments.repeat,
            patience_s=arguments.patience,
            control=arguments.control or private_folder() / f"station-{os.getpid()}.sock",
        ) as station:
            reach = "" if reaches_network(station.address) else " (this computer only; see --bind)"
            print(f"Listening at {station.address}{reach}", file=sys.stderr)
            if station.resumed:
                print(f"Carrying on with the run in {state}; --fresh would start again.", file=sys.stderr)
            print("Ctrl-C stops the robots and ends the run. See also: pilotage fleet --help", file=sys.stderr)
            display = ProgressDisplay(sys.stderr, redraw=sys.stderr.isatty() and os.environ.get("TERM") != "dumb")
            began_s = time.monotonic()
            outcome = station.run(on_snapshot=lambda now: display.show(now, time.monotonic() - began_s), stop=stop)
            can_carry_on = station.can_carry_on
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    verdict = "completed" if outcome.completed else "not completed"
    print(f"Mission {verdict}: {outcome.targets_visited} of {outcome.targets_total} targets visited.")
    for problem in outcome.problems:
        print(f"  {problem}")
    if can_carry_on:
        print("The robots keep their routes. Run the same command to carry on.")
    return 0 if outcome.completed else 1
