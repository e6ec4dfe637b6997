"""Runs a plan: the dispatcher, the socket and the clock, put together."""

import logging
import threading
import time
from collections.abc import Callable

from msgspec import Struct

from pilotage.messages import DEFAULT_ADDRESS, State, Status
from pilotage.plan import Plan
from station.dispatcher import GIVE_UP_S, Dispatcher
from station.link import StationLink, reaches_network

_log = logging.getLogger(__name__)

_PERIOD_S = 0.05


class Outcome(Struct, frozen=True, kw_only=True):
    completed: bool
    targets_visited: int
    """By the robots' own estimates."""
    targets_total: int
    problems: tuple[str, ...]
    """One line for each robot that did not finish, and for each target that the plan leaves out."""


def dispatch(
    plan: Plan,
    address: str = DEFAULT_ADDRESS,
    *,
    on_listening: Callable[[str], None] | None = None,
    on_status: Callable[[Status], None] | None = None,
    stop: threading.Event | None = None,
    give_up_s: float = GIVE_UP_S,
) -> Outcome:
    """Send the plan to its robots, start them when all are ready, and return when none can do more.

    `on_listening` is given the bound address, which tells the port when `address` ends in `:*`. `on_status` sees
    every status. Setting `stop` cancels the run, and so does any exception, before it is passed on.
    """
    with StationLink(address) as link:
        if on_listening:
            on_listening(link.address)
        return serve(Dispatcher(plan, give_up_s=give_up_s), link, on_status=on_status, stop=stop)


def serve(
    dispatcher: Dispatcher,
    link: StationLink,
    *,
    on_status: Callable[[Status], None] | None = None,
    on_step: Callable[[], None] | None = None,
    stop: threading.Event | None = None,
) -> Outcome:
    if reaches_network(link.address):
        _log.warning(
            "The link has no keys. Anyone who can reach %s can pose as a robot and read the plan, and whoever "
            "answers at that address can drive the robots. Use it only on a network that you trust.",
            link.address,
        )
    try:
        while not dispatcher.finished:
            if stop and stop.is_set():
                dispatcher.stop("stopped from the station")
            for status in _exchange(dispatcher, link):
                if on_status:
                    on_status(status)
            if on_step:
                on_step()
    finally:
        if not dispatcher.finished:
            dispatcher.stop("the station was interrupted")
            while not dispatcher.finished:
                _exchange(dispatcher, link)
    return _outcome(dispatcher)


def _exchange(dispatcher: Dispatcher, link: StationLink) -> list[Status]:
    inbox = link.receive(_PERIOD_S)
    link.send(dispatcher.step(time.monotonic(), inbox))
    return [message for _, message in inbox if isinstance(message, Status)]


def _outcome(dispatcher: Dispatcher) -> Outcome:
    problems = []
    for name, robot in dispatcher.robots.items():
        condition, reason = dispatcher.describe(name)
        if name in dispatcher.maybe_moving:
            problems.append(f"{name}: {condition}, and not known to have stopped: IT MAY STILL BE MOVING")
        elif robot.has_work and condition != State.DONE:
            problems.append(f"{name}: {condition}{f' ({reason})' if reason else ''}")
    unrouted = dispatcher.unrouted_targets
    problems += [f"target '{name}' is on no route" for name in unrouted]
    robots = dispatcher.robots.values()
    return Outcome(
        completed=dispatcher.completed and not unrouted,
        targets_visited=sum(robot.report.progress.targets_visited for robot in robots if robot.report),
        targets_total=sum(len(robot.route.targets) for robot in robots) + len(unrouted),
        problems=tuple(problems),
    )
