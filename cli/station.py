"""`pilotage station [FILE]`."""

import argparse
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from msgspec import Struct

from cli.arguments import positive_number, whole_number
from cli.fleet_progress import ProgressDisplay
from pilotage.errors import InputError
from pilotage.io.typed_reader import load_document
from pilotage.link.messages import DEFAULT_ADDRESS
from pilotage.link.sockets import reaches_network
from pilotage.plan import Plan, load_plan, save_plan
from planner import plan_faults
from station.comms.control_socket import private_folder
from station.comms.robot_link import StationLink
from station.fleet.dispatcher import PATIENCE_S
from station.loop import Station
from station.web.mission_editor import Draft, unused_path
from station.web.run import Run, Simulator, verdict
from station.web.server import DEFAULT_HOST, DEFAULT_PORT, PageServer
from station.web.session import Session

_SIMULATED_ADDRESS = "tcp://127.0.0.1:*"
_SHOW_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, help="a plan to run, or a mission to edit (default: a new one)"
    )
    parser.add_argument(
        "--bind",
        metavar="ADDRESS",
        help=f"where to listen (default: {DEFAULT_ADDRESS}, this computer only). Any other address needs --keys",
    )
    parser.add_argument("--keys", metavar="DIR", help="a folder made by 'pilotage keys'")
    parser.add_argument("--wait", action="store_true", help="do not start until told to, here or by 'pilotage fleet'")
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
    parser.add_argument(
        "--page", metavar="HOST:PORT", help=f"where to serve the page (default: {DEFAULT_HOST}:{DEFAULT_PORT})"
    )
    parser.add_argument("--stay", action="store_true", help="with a plan, wait for Start, and go on serving afterwards")


def run(arguments: argparse.Namespace, simulator: Simulator | None = None) -> int:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("station.comms.robot_link").setLevel(logging.ERROR)  # The display shows its complaints.
    draft, plan = _read(arguments.file)
    stays = arguments.stay or plan is None or simulator is not None
    opener = _Opener(arguments, draft, plan, is_simulated=simulator is not None, waits=arguments.wait or stays)
    session = Session(draft, opener.open, simulator=simulator, stays=stays)
    with ExitStack() as opened:
        stop = opened.enter_context(_stop_on_signals())
        page = opened.enter_context(closing(PageServer(session, arguments.page)))
        opened.enter_context(closing(session))
        if plan:
            session.take_plan(plan, draft.mission)
            session.load()
        else:
            opener.check()
        page.start()
        _say(f"The page is at {page.url}")
        if not page.is_loopback:
            _say("warning: the page is not encrypted; whoever can read this network's traffic can drive the robots")
        _say("Ctrl-C stops the robots and ends the station. See also: pilotage fleet --help")
        status = _follow(session, stop)
    if not draft.is_saved:
        _say(f"warning: the page's changes were not saved to {draft.path}")
    return status


class _Kind(Struct):
    """Only a plan has this."""

    lower_bound: float | None = None


def _read(path: Path | None) -> tuple[Draft, Plan | None]:
    if path is None:
        return Draft.blank(), None
    # A pipe cannot be read twice, nor saved to, so it is taken for a plan.
    if os.path.isfile(path) and load_document(path, _Kind, ignore_unknown=True).lower_bound is None:  # noqa: PTH113
        return Draft.of_file(path), None
    plan = load_plan(path)
    if faults := plan_faults(plan):  # As after editing it, or measuring its markers. The operator may know better.
        more = f", and {len(faults) - 1} more" if len(faults) > 1 else ""
        print(f"warning: this plan breaks its mission's rules: {faults[0]}{more}", file=sys.stderr)
    return Draft.of_plan(plan, path), plan


class _Opener:
    """Opens a station for each run, as the flags ask."""

    def __init__(
        self, arguments: argparse.Namespace, draft: Draft, plan: Plan | None, *, is_simulated: bool, waits: bool
    ) -> None:
        self._arguments, self._draft, self._is_simulated, self._waits = arguments, draft, is_simulated, waits
        self._address = _SIMULATED_ADDRESS if is_simulated else arguments.bind or DEFAULT_ADDRESS
        self._plan, self._plan_path = plan, arguments.file
        self._fresh = arguments.fresh

    def check(self) -> None:
        """Refuse bad flags now, rather than when the first plan is sent."""
        StationLink(self._address, self._arguments.keys).close()
        if self._arguments.repeat < 1:
            raise InputError("--repeat must be at least 1")

    def open(self, plan: Plan) -> Station:
        arguments = self._arguments
        is_new = plan is not self._plan and not self._is_simulated
        if is_new:  # The markers are printed from this file, and a killed station carries on from it.
            path = unused_path(self._draft.path.with_name(f"{self._draft.path.stem}-plan.json"))
            save_plan(plan, path)
            self._plan, self._plan_path = plan, path
        state = None if self._is_simulated else arguments.state or Path(f"{self._plan_path}.run.sqlite")
        station = Station(
            plan,
            self._address,
            keys=arguments.keys,
            state=state,
            fresh=self._fresh,
            wait=self._waits,
            repeat=arguments.repeat,
            patience_s=arguments.patience,
            control=arguments.control or private_folder() / f"station-{os.getpid()}.sock",
        )
        self._fresh = False
        if not self._is_simulated:
            self._address = station.address  # Robots must find the next run where they found this one.
            reach = "" if reaches_network(station.address) else " (this computer only; see --bind)"
            _say(f"Listening at {station.address}{reach}")
        if station.resumed:
            _say(f"Carrying on with the run in {state}; --fresh would start again.")
        if is_new:
            _say(f"Plan written to {self._plan_path}")
        return station


def _follow(session: Session, stop: threading.Event) -> int:
    """Show each run until it ends. The status is that of the last one which counts."""
    status, shown = 0, None
    while True:
        if (current := session.run) and current is not shown:
            shown = current
            _show(current, stop, redraw=not session.stays and sys.stderr.isatty() and os.environ.get("TERM") != "dumb")
            if not session.stays:
                return _conclude(current)
            if current.error:
                status = 1
                _say(f"The run broke off: {current.error}")
            elif current.station.snapshot().started:
                status = _conclude(current)
        elif stop.is_set():
            return status
        else:
            time.sleep(_SHOW_S)  # Not `stop.wait`, whose lock the signal's handler needs.


def _show(current: Run, stop: threading.Event, *, redraw: bool) -> None:
    display, began_s = ProgressDisplay(sys.stderr, redraw=redraw), time.monotonic()
    has_ended = False
    while not has_ended:
        if stop.is_set():
            current.close()
        has_ended = current.ended.wait(_SHOW_S)
        display.show(current.station.snapshot(), time.monotonic() - began_s)


def _conclude(ended: Run) -> int:
    if ended.error:
        raise ended.error
    assert ended.outcome
    print(verdict(ended.outcome), *(f"  {problem}" for problem in ended.outcome.problems), sep="\n", flush=True)
    if ended.can_carry_on:
        print("The robots keep their routes. Run the station on the same plan to carry on.")
    return 0 if ended.outcome.completed else 1


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
        signals.append(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _say(line: str) -> None:
    print(line, file=sys.stderr)
