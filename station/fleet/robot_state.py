"""What the station knows of one robot."""

import math

import numpy as np
from msgspec import Struct

from pilotage.geometry import Floats, Point, Pose
from pilotage.link.messages import Assignment, Command, Look, Progress, State, Status, printable
from pilotage.mission import Robot
from station.fleet.assignments import UNPREDICTED_ERROR_M, Duty

QUIET_S = 2.0

_LAPSED = "the order to go did not reach it in time; resume it"


class Memo(Struct, kw_only=True):
    """The part that outlives the station."""

    place: Pose
    error_m: float = UNPREDICTED_ERROR_M
    """Of `place`, at 3 sigma. Both are from the last time that the robot knew where it was."""
    lost: bool = False
    may_be_at: list[Point] = []
    """Where else it may have come to rest, if it was left out of the routes while unheard."""
    progress: Progress = Progress()
    reserved_m: float = 0.0
    """No release has gone beyond it."""
    visited: list[str] = []
    owed: list[str] = []
    """The targets of this lap that it has yet to visit."""
    started: bool = False
    driver: str | None = None
    """The `boot_id` of the agent that was last released. With none, the robot has never left its depot."""
    pause: str = ""
    emergency_stop: str = ""
    cancel: str = ""
    """These three hold the reason, while the order stands."""
    is_told_to_go: bool = False
    """By an operator's order that has not yet been seen to act."""
    ending: tuple[State, str] | None = None
    recalled: bool = False
    given_up: bool = False
    placed: bool = False
    """The operator has said where it stands."""
    removed: bool = False


class RobotRecord:
    def __init__(self, robot: Robot, memo: Memo) -> None:
        self.robot, self.name, self.memo = robot, robot.name, memo
        self.status: Status | None = None
        """The latest, which may be about another plan."""
        self.report: Status | None = None
        """The same, but only if it is about the present duty."""
        self.heard_s = self.twin_heard_s = -math.inf
        self.sent: Command | None = None
        self.sent_s = -math.inf
        self.first_sequence = 0
        """Of `sent`, before any repeats. On a slow link the answer is always to an earlier copy."""
        self.resetting = False
        self.go_by_s = math.inf
        """An operator's start, resume or reset lapses if it is not seen to act by then."""
        self.has_lapsed = False
        self.should_look = False
        self.looked_at = (math.inf, math.inf)
        """Where it was last asked to look round."""
        self._earlier_boot_id: str | None = None
        self.take(None, None)
        if memo.is_told_to_go:  # By a station that has since been killed, who knows how long ago.
            memo.pause, memo.is_told_to_go = memo.pause or _LAPSED, False

    def take(self, duty: Duty | None, assignment: Assignment | None) -> None:
        self.duty, self.assignment, self.report = duty, assignment, None
        self.course = duty.course(self.robot) if duty else None
        self._along_m = self.course.along_m if self.course else np.zeros(1)
        self._axes = np.array(self.course.points if self.course else [self.memo.place[:2]], float).T
        self._errors = np.array(duty.errors if duty else [(0, 0)], float).T
        self._targets = duty.targets if duty else []
        self.length_m = float(self._along_m[-1])
        self.limit_m = self.memo.reserved_m
        """How far it is to be released now. That is short of `reserved_m` if a robot has strayed into the way."""
        self.may_detour = False
        self.held_by: str | None = None

    @property
    def has_work(self) -> bool:
        return bool(self.length_m or self.memo.owed or self.memo.driver)

    @property
    def is_working(self) -> bool:
        """It has a route to finish, and nothing has ended that."""
        return self.has_work and self.duty is not None and not (self.memo.ending or self.memo.cancel)

    @property
    def is_parked(self) -> bool:
        """It has finished its route, and may be given another: for the next lap, or with another's targets."""
        return bool(self.memo.ending and self.memo.ending[0] is State.DONE and not self.memo.cancel)

    @property
    def has_answered(self) -> bool:
        """Whether the latest command is known to have arrived."""
        ack = self.status and self.status.ack
        return not self.sent or bool(
            ack and ack.session == self.sent.stamp.session and ack.sequence >= self.first_sequence
        )

    @property
    def may_move(self) -> bool:
        if self.status is None:
            return self.is_working and self.memo.driver is not None
        release_on_its_way = self.status.state is State.READY and self.memo.driver == self.status.boot_id
        return self.status.state.under_way or (release_on_its_way and not self.memo.ending)

    def is_present(self, now_s: float) -> bool:
        return now_s - self.heard_s <= QUIET_S

    def has_twin(self, now_s: float) -> bool:
        return now_s - self.twin_heard_s <= QUIET_S

    def points_at(self, along_m: Floats) -> Floats:
        return np.column_stack([np.interp(along_m, self._along_m, axis) for axis in self._axes])

    def allowed_error_m(self, along_m: float) -> float:
        return float(np.interp(along_m, self._errors[0], self._errors[1]))

    def lapse_if_due(self, now_s: float, *, is_held: bool) -> None:
        """So that an order which an outage kept from the robot does not move it when the link comes back."""
        memo, status = self.memo, self.status
        if self.go_by_s == math.inf:
            return
        self.has_lapsed = False
        if is_held or not self.is_working or not memo.started or memo.pause:
            has_acted = not self.resetting and (not self.is_working or (self.heard_s == now_s and self.has_answered))
        else:
            has_acted = bool(self.report and status and not status.paused and status.state.under_way)
        if has_acted:
            self.go_by_s = math.inf
        elif now_s >= self.go_by_s:
            memo.pause = memo.pause or _LAPSED
            if self.resetting:
                memo.emergency_stop, self.resetting = "the reset did not reach it in time", False
            self.go_by_s, self.has_lapsed = math.inf, True
        memo.is_told_to_go = self.go_by_s < math.inf

    def hear(self, now_s: float, status: Status, plan_id: str) -> None:
        last, memo = self.status, self.memo
        if last and last.boot_id == status.boot_id and status.time_s < last.time_s:
            return
        if last and last.boot_id != status.boot_id:
            if memo.started and self.is_present(now_s):
                return  # The agent that is driving keeps the name for as long as it is heard.
            if status.boot_id == self._earlier_boot_id:
                self.twin_heard_s = now_s
            self._earlier_boot_id, self.sent = last.boot_id, None
        self.status, self.heard_s = status, now_s
        self.report = status if status.plan_id == plan_id else None
        if status.state is not State.WAITING or (isinstance(self.sent, Look) and self.has_answered):
            self.should_look = False
        if not status.emergency_stop:
            self.resetting = False
        elif not self.resetting and not memo.emergency_stop:  # An earlier station's stop is as binding as our own.
            memo.emergency_stop, memo.pause = printable(status.emergency_stop), "it was reset after an emergency stop"
        if self.report:
            self._follow(status)
        elif memo.driver not in (None, status.boot_id) and status.state is State.IDLE:
            self._welcome_back()
        if self.report or memo.driver == status.boot_id:
            self._locate(status)

    def _follow(self, status: Status) -> None:
        memo, progress = self.memo, status.progress
        for target in self._targets[memo.progress.targets_visited : progress.targets_visited]:
            if target in memo.owed:
                memo.owed.remove(target)
                memo.visited.append(target)
        if progress.targets_visited >= memo.progress.targets_visited:
            memo.progress = progress
        if status.state.ended and not memo.ending:
            memo.ending = status.state, printable(status.reason)

    def _welcome_back(self) -> None:
        """Restarting the agent of a robot that failed does not say that the cause has gone, so it waits for a word."""
        memo = self.memo
        if memo.ending and memo.ending[0] is State.FAILED and self.duty and not memo.cancel:
            memo.pause = f"its agent restarted after a failure ({memo.ending[1]}); resume it"
            memo.ending = None

    def _locate(self, status: Status) -> None:
        memo, estimate = self.memo, status.estimate
        if memo.placed:
            return
        memo.lost = status.lost or (estimate is None and memo.driver is not None)
        if estimate and not status.lost:
            (xx, xy, _), (_, yy, _), _ = estimate.covariance
            memo.place, memo.may_be_at = Pose(estimate.x, estimate.y, estimate.heading_rad), []
            memo.error_m = 3 * math.sqrt(max(0.0, (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)))
