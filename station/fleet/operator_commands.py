"""What an operator can tell the fleet, and how to know that each robot has obeyed. No I/O."""

import math
from typing import Literal, get_args

from msgspec import Struct

from pilotage.errors import InputError
from pilotage.geometry import Point, Pose
from pilotage.io.typed_reader import suggestion
from station.fleet.assignments import UNPREDICTED_ERROR_M
from station.fleet.dispatcher import Dispatcher
from station.fleet.robot_state import RobotRecord

Action = Literal["start", "pause", "resume", "home", "cancel", "stop", "reset", "give-up"]
ACTIONS: tuple[Action, ...] = get_args(Action)

CONFIRM_S = 3.0
"""How long robots are given to confirm. An order that would let one move lapses then."""

LET_MOVE = ("start", "resume", "home", "reset")


class Order(Struct, frozen=True):
    action: Action
    robot: str | None = None
    """None: every robot."""
    at: Point | None = None
    removed: bool = False
    """Both are for giving up: where the robot stands, or that it has been taken off the floor."""


class Reply(Struct, frozen=True, kw_only=True):
    confirmed: tuple[str, ...]
    """The robots that are known to have obeyed."""
    problems: dict[str, str]
    """For each of the others, why not."""


class Pending:
    """An order, from when it is given until its reply is known."""

    def __init__(self, dispatcher: Dispatcher, order: Order, now_s: float) -> None:
        """Gives the order. Raises InputError if it makes no sense."""
        _check(dispatcher, order)
        self._dispatcher, self._action, self._deadline_s = dispatcher, order.action, now_s + CONFIRM_S
        robots = [dispatcher.robots[order.robot]] if order.robot is not None else list(dispatcher.robots.values())
        self._problems = {r.name: why for r in robots if (why := _objection(dispatcher, order, r, now_s))}
        if order.robot is None and order.action == "start" and self._problems:
            robots = []  # The fleet starts together or not at all.
        robots = [robot for robot in robots if robot.name not in self._problems]
        for robot in robots:
            _apply(dispatcher, order, robot, self._deadline_s)
        if order.robot is None and order.action == "cancel":
            dispatcher.stop("cancelled by the operator")
        # An order to all does not wait for a robot that has no part in the run.
        self._robots = [r for r in robots if order.robot or r.is_present(now_s) or _takes_part(r)]
        if order.action in ("start", "resume", "home"):  # One that cannot go must not be said to have confirmed.
            self._robots = [r for r in self._robots if r.is_parked or not (r.memo.ending or r.memo.cancel)]

    def reply(self, now_s: float) -> Reply | None:
        """None while there is still hope of more confirmations. Ask after each step."""
        late = [robot.name for robot in self._robots if not _has_obeyed(self._action, robot)]
        if late and now_s < self._deadline_s and not self._dispatcher.finished:
            return None
        fate = "the order has lapsed" if self._action in LET_MOVE else "it will be told as soon as it is heard"
        return Reply(
            confirmed=tuple(robot.name for robot in self._robots if robot.name not in late),
            problems=self._problems | dict.fromkeys(late, f"it has not confirmed; {fate}"),
        )


def _takes_part(robot: RobotRecord) -> bool:
    return robot.has_work and not (robot.memo.given_up or robot.memo.ending)


def _check(dispatcher: Dispatcher, order: Order) -> None:
    if order.action not in ACTIONS:
        raise InputError(f"there is no command '{order.action}'; {suggestion(str(order.action), list(ACTIONS))}")
    if order.robot is not None and order.robot not in dispatcher.robots:
        raise InputError(f"the plan has no robot '{order.robot}'; {suggestion(order.robot, list(dispatcher.robots))}")
    if order.action == "give-up" and order.robot is None:
        raise InputError("name the robot to give up; to end the run, use cancel")
    if (order.at is not None) + order.removed > (order.action == "give-up"):
        raise InputError("only give-up takes a place, or says that the robot was removed, and not both")
    if order.at is not None and not (len(order.at) == 2 and all(abs(value) <= 1e7 for value in order.at)):
        raise InputError(f"a place is an x and a y in metres, not {order.at}")


def _objection(dispatcher: Dispatcher, order: Order, robot: RobotRecord, now_s: float) -> str:
    memo, action = robot.memo, order.action
    if action not in LET_MOVE:
        return ""
    if action == "reset":
        return "it is not heard" if memo.emergency_stop and not robot.is_present(now_s) and _takes_part(robot) else ""
    if dispatcher.stop_reason:
        return "the run is ending"
    if robot.is_parked and action == "home":
        return ""
    if (memo.ending or memo.cancel) and not (robot.is_parked and action == "resume" and order.robot):
        return f"it is {dispatcher.describe(robot.name)[0]}" if order.robot else ""
    if not robot.has_work or (action == "home" and memo.driver is None):
        return ""
    if memo.emergency_stop:
        return "its emergency stop has not been reset"
    if not robot.is_present(now_s):
        return "it is not heard"
    if action == "start" and not memo.started and not dispatcher.is_ready(robot):
        return "it is not ready: " + ", ".join(filter(None, dispatcher.describe(robot.name)))
    return ""


def _apply(dispatcher: Dispatcher, order: Order, robot: RobotRecord, deadline_s: float) -> None:
    memo, run = robot.memo, dispatcher.run
    if order.action in LET_MOVE:
        robot.has_lapsed = False
    match order.action:
        case "start" if not memo.started or (memo.pause and not (robot.status and robot.status.state.under_way)):
            memo.started, memo.pause, robot.go_by_s = True, memo.pause if memo.emergency_stop else "", deadline_s
            run.starts_itself = False
        case "pause":
            memo.pause = memo.pause or "paused by the operator"
        case "resume" if memo.pause and not memo.emergency_stop:
            memo.pause, robot.go_by_s = "", deadline_s
        case "stop":
            memo.emergency_stop, robot.resetting = "emergency stop from the operator", False
            memo.pause = "it was reset after an emergency stop"
        case "reset" if memo.emergency_stop:
            memo.emergency_stop, robot.resetting, robot.go_by_s = "", True, deadline_s
        case "cancel":
            memo.cancel = memo.cancel or "cancelled by the operator"
        case "home" if robot.is_parked:
            memo.recalled = True
        case "home" if not (memo.ending or memo.cancel):
            if robot.is_working and not memo.recalled:
                run.regroup_for = f"'{robot.name}' was called home"
            if memo.driver:
                memo.pause, robot.go_by_s = "", deadline_s
            memo.recalled = True
        case "give-up":
            if not memo.given_up or order.at or order.removed:
                run.regroup_for = f"'{robot.name}' was given up"
            memo.given_up, memo.cancel, memo.removed = True, "given up by the operator", memo.removed or order.removed
            if order.at:
                memo.place, memo.error_m = Pose(*order.at, 0.0), UNPREDICTED_ERROR_M
                memo.placed, memo.lost, memo.removed, memo.may_be_at = True, False, False, []


def _has_obeyed(action: Action, robot: RobotRecord) -> bool:
    status = robot.status
    if action == "give-up":
        return True
    if action in LET_MOVE:
        return robot.go_by_s == math.inf and not robot.has_lapsed
    if status is None:
        return False
    if action == "cancel":
        return not robot.may_move
    return robot.has_answered and (status.paused if action == "pause" else bool(status.emergency_stop))
