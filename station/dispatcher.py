"""Gets a plan to the robots, starts them together and follows them to the end. No I/O; it is given the time.

Nothing is remembered as sent. Each robot's latest status is compared with what should be true, and the command
that would close the gap is repeated until the status shows it. So lost and repeated messages need no special care.
"""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from pilotage.errors import InputError
from pilotage.messages import (
    Assign,
    Assignment,
    Cancel,
    Command,
    Message,
    Notice,
    Release,
    RoutePoint,
    Stamp,
    State,
    Status,
    printable,
)
from pilotage.plan import Plan, Route

RETRY_S = 0.5
QUIET_S = 2.0
GIVE_UP_S = 30.0
STOP_WAIT_S = 3.0

_BEFORE_START = (State.CHECKING, State.READY)
_MOST_STRANGERS = 8
_AT_DEPOT_M = 0.01
_RELEASE_LIFETIME_S = 2.0
_ASSIGN_LIFETIME_S = 15.0
"""Longer, since a plan may be large and it moves nothing."""


@dataclass
class RobotRecord:
    """What the station knows of one robot."""

    assignment: Assignment
    route: Route
    status: Status | None = None
    """The latest, which may be about another plan."""
    report: Status | None = None
    """The latest about this run's plan."""
    heard_s: float = -math.inf
    failure: str = ""
    """Why the station has written the robot off, though it did not say so itself."""
    twin_heard_s: float = -math.inf
    earlier_boot_id: str | None = None
    sent_s: dict[type[Command], float] = field(default_factory=dict)

    @property
    def has_work(self) -> bool:
        return bool(self.route.length_m or self.route.targets)


class Dispatcher:
    def __init__(self, plan: Plan, *, give_up_s: float = GIVE_UP_S) -> None:
        """After the start, the run does not wait for a robot that has been silent for `give_up_s`."""
        self.robots = _records(plan)
        routed = {name for route in plan.routes for name in route.targets}
        self.unrouted_targets = [target.name for target in plan.mission.targets if target.name not in routed]
        self.started = False
        self.finished = False
        self.stop_reason = ""
        self.strangers: dict[str, float] = {}
        """The first few names that were heard but are not in the plan, and when each was last told so."""
        # New for each run, so that a robot which has finished this plan takes it again from the next station.
        self.plan_id = secrets.token_hex(8)
        self._give_up_s = give_up_s
        self._now_s = self._started_s = -math.inf
        self._stop_deadline_s: float | None = None
        self._sequence = 0

    @property
    def statuses(self) -> dict[str, Status]:
        """The latest from each robot that has been heard."""
        return {name: robot.status for name, robot in self.robots.items() if robot.status}

    @property
    def completed(self) -> bool:
        """Every robot with work has driven its whole route."""
        return self.started and all(robot.report and robot.report.state is State.DONE for robot in self._workers)

    @property
    def waiting_for(self) -> list[str]:
        """The robots that hold up the start."""
        workers = [] if self.started else self._workers
        return [robot.route.robot for robot in workers if not self._is_ready(robot)]

    @property
    def maybe_moving(self) -> list[str]:
        """The robots that have not been heard to be at rest."""
        return [name for name, robot in self.robots.items() if self._may_move(robot)]

    def stop(self, reason: str) -> None:
        """Cancel the run. It finishes when the robots have confirmed, or after STOP_WAIT_S."""
        self.stop_reason = self.stop_reason or reason

    def step(self, now_s: float, inbox: Sequence[tuple[str, Message]]) -> list[tuple[str, Message]]:
        self._now_s = now_s
        outbox: list[tuple[str, Message]] = []
        for name, message in inbox:
            if not isinstance(message, Status):
                continue
            if name in self.robots:
                self._hear(self.robots[name], message)
            elif notice := self._turn_away(printable(name)):
                outbox.append((name, notice))
        if not self.started and not self.stop_reason and not self.waiting_for:
            self.started, self._started_s = True, now_s
        outbox += [(name, command) for name, robot in self.robots.items() if (command := self._command(robot))]
        self.finished = self.finished or self._is_over()
        return outbox

    def describe(self, name: str) -> tuple[str, str]:
        """A robot's condition in one word, and the reason for it if there is one."""
        robot = self.robots[name]
        status = robot.status
        if robot.failure:
            return State.FAILED, robot.failure
        if robot.report and robot.report.state.ended:
            return robot.report.state, printable(robot.report.reason)
        if status is None:
            return ("absent", "its agent has not connected") if robot.has_work else ("home", "it has no work")
        if self._now_s - robot.heard_s > QUIET_S:
            return "silent", "nothing is heard from it; it may be off or out of range"
        if self._has_twin(robot):
            return "refused", "two agents are using this name"
        if status.plan_id == self.plan_id:
            return status.state, printable(status.reason)
        if self.stop_reason and status.state.ended:  # On an earlier plan, which this station was started to stop.
            return status.state, printable(status.reason)
        if status.ack and status.ack.session == self.plan_id and status.ack.refusal:
            return "refused", printable(status.ack.refusal)
        return "loading", ""

    @property
    def _workers(self) -> list[RobotRecord]:
        return [robot for robot in self.robots.values() if robot.has_work]

    def _hear(self, robot: RobotRecord, status: Status) -> None:
        last = robot.status
        if last and last.boot_id == status.boot_id and status.time_s < last.time_s:
            return
        if last and last.boot_id != status.boot_id:
            if self.started and self._now_s - robot.heard_s <= QUIET_S:
                return  # The agent that is driving keeps the name for as long as it is heard.
            if status.boot_id == robot.earlier_boot_id:
                robot.twin_heard_s = self._now_s
            robot.earlier_boot_id = last.boot_id
        robot.status, robot.heard_s = status, self._now_s
        if status.plan_id == self.plan_id:
            robot.report = status
        elif not self.started:
            robot.report = None
        elif robot.has_work and robot.report and not robot.report.state.ended:
            robot.failure = "its agent restarted, so its place is not known"
        late = self.started and self._now_s - self._started_s > self._give_up_s
        if late and robot.has_work and status.state in _BEFORE_START and not robot.failure:
            robot.failure = f"it never set off: {printable(status.reason) or 'commands reach it too late'}"

    def _turn_away(self, name: str) -> Notice | None:
        if name not in self.strangers and len(self.strangers) == _MOST_STRANGERS:
            return None
        if self._now_s - self.strangers.get(name, -math.inf) < RETRY_S:
            return None
        self.strangers[name] = self._now_s
        return Notice(text=f"the plan has no robot '{name}', only {printable(', '.join(self.robots))}")

    def _has_twin(self, robot: RobotRecord) -> bool:
        return self._now_s - robot.twin_heard_s <= QUIET_S

    def _is_ready(self, robot: RobotRecord) -> bool:
        present = self._now_s - robot.heard_s <= QUIET_S and not self._has_twin(robot)
        return present and robot.report is not None and robot.report.state is State.READY

    def _may_move(self, robot: RobotRecord) -> bool:
        if robot.status is None:
            return False
        release_on_its_way = self.started and robot.has_work and robot.status.state is State.READY
        return robot.status.state.under_way or release_on_its_way

    def _command(self, robot: RobotRecord) -> Command | None:
        status = robot.status
        if status is None:
            return None
        if self.stop_reason or robot.failure:
            # Whatever plan it holds: this is also how to stop a robot whose own station has died.
            if status.plan_id is not None and not status.state.ended and self._is_due(robot, Cancel):
                reason = self.stop_reason or robot.failure
                return Cancel(stamp=self._stamp(status, _RELEASE_LIFETIME_S), plan_id=status.plan_id, reason=reason)
        elif status.plan_id != self.plan_id:
            if not (self.started and robot.has_work) and self._is_due(robot, Assign):
                stamp = self._stamp(status, _ASSIGN_LIFETIME_S)
                return Assign(stamp=stamp, plan_id=self.plan_id, assignment=robot.assignment)
        elif self.started and status.state in _BEFORE_START and self._is_due(robot, Release):
            stamp = self._stamp(status, _RELEASE_LIFETIME_S)
            return Release(stamp=stamp, plan_id=self.plan_id, up_to_m=robot.route.length_m)
        return None

    def _is_due(self, robot: RobotRecord, kind: type[Command]) -> bool:
        if self._now_s - robot.sent_s.get(kind, -math.inf) < RETRY_S:
            return False
        robot.sent_s[kind] = self._now_s
        return True

    def _stamp(self, status: Status, lifetime_s: float) -> Stamp:
        self._sequence += 1
        return Stamp(
            session=self.plan_id,
            sequence=self._sequence,
            boot_id=status.boot_id,
            heard_s=status.time_s,
            lifetime_s=lifetime_s,
        )

    def _is_over(self) -> bool:
        if self.stop_reason:
            if self._stop_deadline_s is None:
                self._stop_deadline_s = self._now_s + STOP_WAIT_S
            return not self.maybe_moving or self._now_s >= self._stop_deadline_s
        return self.started and all(self._is_settled(robot) for robot in self._workers)

    def _is_settled(self, robot: RobotRecord) -> bool:
        if self._now_s - robot.heard_s > self._give_up_s:
            return True
        return bool(robot.failure or (robot.report and robot.report.state.ended))


def _records(plan: Plan) -> dict[str, RobotRecord]:
    mission = plan.mission
    routes = {route.robot: route for route in plan.routes}
    dwell_s: dict[str | None, float] = {target.name: target.dwell_s for target in mission.targets}
    markers = plan.markers
    records = {}
    for robot in mission.fleet:
        route = routes.get(robot.name, Route(robot=robot.name, waypoints=()))
        # To the agent, a target that is only passed through is a corner like any other.
        served = [(at, None if at.passing else at.target) for at in route.waypoints]
        points = tuple(RoutePoint(at.x, at.y, target, dwell_s.get(target, 0.0)) for at, target in served)
        if points and math.hypot(points[0].x - robot.x, points[0].y - robot.y) > _AT_DEPOT_M:
            # The agent takes its first waypoint for the place where it stands, so it would drive the route shifted.
            raise InputError(f"the route of '{robot.name}' does not start at its depot; plan the mission again")
        assignment = Assignment(
            waypoints=points or (RoutePoint(robot.x, robot.y),),
            heading_rad=math.radians(robot.heading_deg),
            speed_mps=robot.speed_mps,
            camera_range_m=robot.camera.range_m,
            marker_style=mission.markers,
            markers=markers,
        )
        records[robot.name] = RobotRecord(assignment, route)
    return records
