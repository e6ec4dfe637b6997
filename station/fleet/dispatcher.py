"""Gets a plan to the robots, keeps them apart and follows them to the end. No I/O; it is given the time."""

import math
import secrets
from collections.abc import Callable, Sequence

from pilotage.errors import InputError
from pilotage.geometry import Pose
from pilotage.link.messages import Message, Notice, Stamp, State, Status, printable
from pilotage.plan import Plan
from station.fleet import events
from station.fleet.assignments import FleetAssignment, assigned_route, planned_routes, put_in_order
from station.fleet.reasons import Reason, ReasonCode
from station.fleet.reassignment import can_carry_on
from station.fleet.reconcile import LIFETIME_S, RETRY_S, next_command
from station.fleet.robot_state import PersistedRobotState, RobotState
from station.fleet.route_changes import RouteChanges
from station.fleet.run_state import IdleTimer, PersistedRunState, RunPhase, SavedRun
from station.fleet.state_machine import FixStatus, Phase
from station.traffic import Traffic
from station.traffic.separation import keep_clear

PATIENCE_S = 60.0
"""A run ends after this long with no robot getting on: time for an agent to restart, or an operator to step in."""
STOP_WAIT_S = 3.0
"""For the robots to confirm that a run is cancelled. It allows for several repeats of the command."""

_MOST_UNKNOWN_ROBOTS = 8
"""So that a peer which makes up names cannot fill the memory or the display."""
_RELEASE_S = 0.03
"""Just under the loop's period, so that releases are worked out in each ordinary step and no more often."""
_RECONSIDER_S = 1.0
"""Trying other passing orders is the costly part of a step, and one must gain a second to be taken."""
_STALL_S = 10.0
"""A guess at how long a paused or silent robot stays put."""
_BUSY = (State.DRIVING, State.DWELLING, State.SEARCHING, State.HOLDING)


class Dispatcher:
    def __init__(
        self,
        plan: Plan,
        *,
        patience_s: float = PATIENCE_S,
        wait: bool = False,
        repeat: int = 1,
        saved: SavedRun | None = None,
    ) -> None:
        """Raises UnorderableError if the robots cannot be kept apart. `saved` is a run of this plan to carry on."""
        if repeat < 1:
            raise InputError(f"a plan must be driven at least once, not {repeat} times")
        self.plan = plan
        self.routed_targets = [name for route in planned_routes(plan).values() for name in route.targets]
        self.unrouted_targets = [t.name for t in plan.mission.targets if t.name not in self.routed_targets]
        self.finished = False
        self.stop_reason: Reason | None = None
        self.unknown_robots: dict[str, float] = {}
        """The first few names that were heard but are not in the plan, and when each was last told so."""
        self.session = secrets.token_hex(8)
        self.now_s = self._reconsidered_s = -math.inf
        self._patience_s = patience_s
        self._idle = IdleTimer()
        self._stop_deadline_s = math.inf
        self._sequence = 0

        state, traffic = (saved, _restored_traffic(plan, saved)) if saved else _new_run(plan, repeat, wait)
        self.run = state.run
        self.robots = {
            robot.name: RobotState(robot, state.robots[robot.name], plan.mission.format) for robot in plan.mission.fleet
        }
        self.route_changes = RouteChanges(
            plan,
            self.run,
            list(self.robots.values()),
            idle=self._idle,
            patience_s=patience_s,
            waits_for=self.waits_for,
            stop_run=self.stop,
        )
        self._adopt(state.assignment, traffic)
        if saved:
            self._tell_all(events.StationRestarted())

    @property
    def saved(self) -> SavedRun:
        """Store it after each step, before sending what the step returned."""
        return SavedRun(self.run, self.assignment, {name: robot.persisted for name, robot in self.robots.items()})

    @property
    def statuses(self) -> dict[str, Status]:
        """The latest from each robot that has been heard."""
        return {name: robot.status for name, robot in self.robots.items() if robot.status}

    @property
    def started(self) -> bool:
        return self.run.phase is RunPhase.STARTED

    @property
    def targets_visited(self) -> int:
        return sum(len(robot.persisted.visited) for robot in self.robots.values())

    @property
    def completed(self) -> bool:
        """Every routed target was visited on every lap, and every robot that was not given up is home."""
        are_home = all(r.mode.is_done for r in self.robots.values() if r.has_work and r.phase is not Phase.GIVEN_UP)
        return self.started and are_home and self.targets_visited == len(self.routed_targets) * self.run.laps

    @property
    def waiting_for(self) -> list[str]:
        """The robots that hold up the start."""
        return [] if self.started else [robot.name for robot in self._working if not self.is_ready(robot)]

    @property
    def maybe_moving(self) -> list[str]:
        """The robots that have not been heard to be at rest, nor given up."""
        return [name for name, robot in self.robots.items() if robot.may_move and robot.phase is not Phase.GIVEN_UP]

    def is_ready(self, robot: RobotState) -> bool:
        present = robot.is_present(self.now_s) and not robot.has_duplicate_agent(self.now_s)
        return present and not robot.mode.refusal and robot.report is not None and robot.report.state is State.READY

    def note_started(self) -> None:
        self.run.phase = RunPhase.STARTED

    def stop(self, reason: Reason | str) -> None:
        """Cancel the run. It finishes when the robots have confirmed, or after STOP_WAIT_S."""
        reason = Reason(ReasonCode.RUN_STOPPED, reason) if isinstance(reason, str) else reason
        self.stop_reason = self.stop_reason or reason
        self._tell_all(events.CancelOrdered(reason))

    def step(
        self, now_s: float, inbox: Sequence[tuple[str, Message]], is_urgent: Callable[[], bool] = lambda: False
    ) -> list[tuple[str, Message]]:
        """While `is_urgent`, as when an emergency stop is waiting, new routes and longer releases are put off."""
        self.now_s = now_s
        self.route_changes.note_listening(now_s)
        notices = self._hear(inbox)
        if not self.stop_reason:
            self._start_if_due()
            for robot in self.robots.values():
                robot.follow_up_order(now_s, is_held=self.run.reassign_for is not None)
            if not is_urgent() and (changed := self.route_changes.step(now_s, self.assignment)):
                self._adopt(*changed)
            self._release(is_urgent)
        commands = self._send_commands()
        if not self.finished:
            self._finish_if_due()
        return notices + commands

    def describe(self, name: str) -> tuple[str, str]:
        """A robot's condition in a word or two, and the reason for it if there is one."""
        robot = self.robots[name]
        status, mode = robot.status, robot.mode
        if mode.phase is Phase.GIVEN_UP:
            return "given up", "it was taken off the floor" if mode.fix is FixStatus.REMOVED else ""
        if status and status.emergency_stop and robot.is_present(self.now_s):
            return "e-stop", f"{printable(status.emergency_stop)}; it needs a reset"
        if mode.ending:
            return mode.ending.state, mode.ending.words
        if status is None:
            return ("absent", "its agent has not connected") if robot.has_work else ("home", "it has no work")
        if not robot.is_present(self.now_s):
            return "silent", "nothing is heard from it; it may be off or out of range"
        if robot.has_duplicate_agent(self.now_s):
            return "refused", "two agents are using this name"
        if robot.report and status.state is State.READY and mode.refusal:
            return "refused", str(mode.refusal)
        if robot.report and status.state is State.WAITING and (other := self.waits_for(name)):
            return status.state, f"for {printable(other)}"
        if robot.report and status.state is State.READY and mode.pause:
            return State.PAUSED, str(mode.pause)
        if robot.report or (self.stop_reason and status.state.ended):  # Or on an earlier plan that it was to stop.
            return status.state, printable(status.reason)
        if status.ack and status.ack.session == self.session and status.ack.refusal:
            return "refused", printable(status.ack.refusal)
        return "loading", ""

    def waits_for(self, name: str) -> str | None:
        robot = self.robots[name]
        return (robot.held_by or self._traffic.waits_for(name)) if robot.is_working else None

    @property
    def _working(self) -> list[RobotState]:
        return [robot for robot in self.robots.values() if robot.is_working]

    def _tell_all(self, event: events.RobotEvent) -> None:
        for robot in self.robots.values():
            robot.handle(event)

    def _adopt(self, assignment: FleetAssignment, traffic: Traffic) -> None:
        self.assignment, self._traffic, self.run.passing_order = assignment, traffic, traffic.order
        self._going: set[str] = set()
        self._released_s = -math.inf
        for name, robot in self.robots.items():
            route = assignment.routes.get(name)
            robot.take(route, route.assignment(self.plan, robot.robot) if route else None)

    def _hear(self, inbox: Sequence[tuple[str, Message]]) -> list[tuple[str, Message]]:
        notices: list[tuple[str, Message]] = []
        for name, message in inbox:
            if not isinstance(message, Status):
                continue
            if name in self.robots:
                self.robots[name].hear(self.now_s, message, self.assignment.plan_id, has_run_started=self.started)
            elif notice := self._turn_away(printable(name)):
                notices.append((name, notice))
        return notices

    def _turn_away(self, name: str) -> Notice | None:
        if name not in self.unknown_robots and len(self.unknown_robots) == _MOST_UNKNOWN_ROBOTS:
            return None
        if self.now_s - self.unknown_robots.get(name, -math.inf) < RETRY_S:
            return None
        self.unknown_robots[name] = self.now_s
        return Notice(text=f"the plan has no robot '{name}', only {printable(', '.join(self.robots))}")

    def _start_if_due(self) -> None:
        if self.run.phase is RunPhase.STARTS_WHEN_READY and not self.run.reassign_for and not self.waiting_for:
            self.note_started()
            self._tell_all(events.FleetReady())

    def _release(self, is_urgent: Callable[[], bool]) -> None:
        traffic, now_s = self._traffic, self.now_s
        for name in self.assignment.routes:
            robot = self.robots[name]
            traffic.advance(name, robot.length_m if robot.mode.is_done else robot.persisted.progress.along_m)
        going = {r.name: r for r in self._working if r.report and r.mode.may_drive and r.is_present(now_s)}
        # Steps come thick and fast while an order is being confirmed. A robot that sets off is checked in any case.
        sets_off = not going.keys() <= self._going
        is_due = sets_off or (now_s - self._released_s >= _RELEASE_S and not is_urgent())
        self._going = set(going)
        if not going or not is_due:
            return
        self._released_s = now_s
        if now_s - self._reconsidered_s >= _RECONSIDER_S:
            self._reconsidered_s = now_s
            traffic.reconsider({name: _STALL_S for name in self.assignment.routes if name not in going}, is_urgent)
        for name, robot in going.items():
            robot.reserve(traffic.release(name))
        keep_clear(list(self.robots.values()), now_s, lambda: not sets_off and is_urgent())

    def _send_commands(self) -> list[tuple[str, Message]]:
        outbox: list[tuple[str, Message]] = []
        for name, robot in self.robots.items():
            if robot.status is None:
                continue
            self._sequence += 1
            stamp = Stamp(
                session=self.session,
                sequence=self._sequence,
                boot_id=robot.status.boot_id,
                heard_s=robot.status.time_s,
                lifetime_s=LIFETIME_S,
            )
            hold = self.route_changes.hold(robot)
            if command := next_command(robot, self.now_s, stamp, self.assignment.plan_id, hold):
                robot.note_sent(command, self.now_s)
                outbox.append((name, command))
        return outbox

    def _finish_if_due(self) -> None:
        now_s = self.now_s
        if self.stop_reason:
            self.run.is_over = True
            self._stop_deadline_s = min(self._stop_deadline_s, now_s + STOP_WAIT_S)
            self.finished = not self.maybe_moving or now_s >= self._stop_deadline_s
            return
        working = self._working
        if not self._idle.is_running or (working and not self.started) or any(map(self._is_busy, working)):
            self._idle.restart(now_s)
        if not self._has_more_to_do() or self._idle.elapsed_s(now_s) > self._patience_s:
            self.finished, self.run.is_over = True, not working

    def _has_more_to_do(self) -> bool:
        if self._working or self.run.reassign_for or self.maybe_moving:
            return True
        robots = self.robots.values()
        able = [r for r in robots if can_carry_on(r, self.now_s) or self.route_changes.is_awaited(r, self.now_s)]
        # While one robot has failed and another could take its targets, the operator is given time to say so.
        has_targets = any(r.persisted.pending_targets and not (r.is_recalled or r.phase.is_cancelled) for r in robots)
        has_laps = self.assignment.lap < self.run.laps and any(not r.is_recalled for r in able)
        return bool(able and has_targets) or has_laps

    def _is_busy(self, robot: RobotState) -> bool:
        """It is getting on, or standing still by the operator's wish."""
        is_getting_on = robot.report is not None and robot.report.state in _BUSY
        return robot.is_present(self.now_s) and (is_getting_on or not robot.mode.may_drive)


def _new_run(plan: Plan, laps: int, wait: bool) -> tuple[SavedRun, Traffic]:
    routes, traffic = put_in_order(plan, {n: assigned_route(plan, route) for n, route in planned_routes(plan).items()})
    robots = {
        robot.name: PersistedRobotState(
            place=Pose(robot.x, robot.y, math.radians(robot.heading_deg)), pending_targets=routes[robot.name].targets
        )
        for robot in plan.mission.fleet
    }
    run = PersistedRunState(laps=laps, phase=RunPhase.AWAITS_START if wait else RunPhase.STARTS_WHEN_READY)
    # The id is new for each run, so that a robot which has finished this plan takes it again from the next station.
    return SavedRun(run, FleetAssignment(plan_id=secrets.token_hex(8), routes=routes), robots), traffic


def _restored_traffic(plan: Plan, saved: SavedRun) -> Traffic:
    fleet = {robot.name: robot for robot in plan.mission.fleet}
    courses = {name: route.course(fleet[name], plan.mission) for name, route in saved.assignment.routes.items()}
    traffic = Traffic(courses, saved.run.passing_order)
    for name in courses:
        traffic.restore(name, saved.robots[name].reserved_m)
    return traffic
