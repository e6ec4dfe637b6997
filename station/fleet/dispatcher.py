"""Gets a plan to the robots, keeps them apart and follows them to the end. No I/O; it is given the time."""

import math
import secrets
from collections.abc import Callable, Sequence

from msgspec import Struct

from pilotage.errors import InputError, PilotageError
from pilotage.geometry import Pose
from pilotage.link.messages import Message, Notice, Stamp, State, Status, printable
from pilotage.plan import Plan
from station.fleet.assignments import Roster, duty_of, planned_routes, put_in_order
from station.fleet.reassignment import can_carry_on, regroup
from station.fleet.reconcile import LIFETIME_S, RETRY_S, next_command
from station.fleet.robot_state import Memo, RobotRecord
from station.traffic import Traffic
from station.traffic.separation import keep_clear

PATIENCE_S = 60.0
STOP_WAIT_S = 3.0

_MOST_STRANGERS = 8
_RELEASE_S = 0.03
_RECONSIDER_S = 1.0
_STALL_S = 10.0
"""A guess at how long a paused or silent robot stays put."""
_STAND_OFF_S = 3.0
_HEADWAY_M = 0.3
_DOUBTFUL_M = 0.2
_RECONNECT_S = 20.0
"""How long new routes wait for a parked robot that has fallen silent. An agent connects afresh after 15 s."""
_BUSY = (State.DRIVING, State.DWELLING, State.SEARCHING, State.HOLDING)


class Run(Struct, kw_only=True):
    """What outlives the station, beside the roster and each robot's memo."""

    laps: int
    starts_itself: bool
    order: list[int] = []
    regroup_for: str = ""
    """Why new routes are due."""
    is_over: bool = False
    """There is nothing to carry on with."""


class Saved(Struct, frozen=True):
    run: Run
    roster: Roster
    memos: dict[str, Memo]


class Dispatcher:
    def __init__(
        self,
        plan: Plan,
        *,
        patience_s: float = PATIENCE_S,
        wait: bool = False,
        repeat: int = 1,
        saved: Saved | None = None,
    ) -> None:
        """Raises UnorderableError if the robots cannot be kept apart. `saved` is a run of this plan to carry on."""
        if repeat < 1:
            raise InputError(f"a plan must be driven at least once, not {repeat} times")
        self.plan = plan
        routes = planned_routes(plan)
        self.routed_targets = [name for route in routes.values() for name in route.targets]
        self.unrouted_targets = [t.name for t in plan.mission.targets if t.name not in self.routed_targets]
        self.finished = False
        self.stop_reason = ""
        self.trouble = ""
        """Why the routes could not be changed."""
        self.strangers: dict[str, float] = {}
        """The first few names that were heard but are not in the plan, and when each was last told so."""
        self.session = secrets.token_hex(8)
        self.now_s = self._reconsidered_s = -math.inf
        self._patience_s = patience_s
        self._began_s = math.inf
        self._busy_s: float | None = None
        self._stop_deadline_s: float | None = None
        self._regrouped_at: dict[str, Pose] = {}
        self._sequence = 0

        fleet = {robot.name: robot for robot in plan.mission.fleet}
        if saved:
            self.run, roster, memos = saved.run, saved.roster, saved.memos
            traffic = Traffic({name: duty.course(fleet[name]) for name, duty in roster.duties.items()}, self.run.order)
            for name in roster.duties:
                traffic.restore(name, memos[name].reserved_m)
        else:
            self.run = Run(laps=repeat, starts_itself=not wait)
            duties, traffic = put_in_order(plan, {name: duty_of(plan, route) for name, route in routes.items()})
            # New for each run, so that a robot which has finished this plan takes it again from the next station.
            roster = Roster(plan_id=secrets.token_hex(8), duties=duties)
            memos = {
                name: Memo(place=Pose(robot.x, robot.y, math.radians(robot.heading_deg)), owed=duties[name].targets)
                for name, robot in fleet.items()
            }
        self.robots = {name: RobotRecord(robot, memos[name]) for name, robot in fleet.items()}
        self._adopt(roster, traffic)

    @property
    def saved(self) -> Saved:
        """Store it after each step, before sending what the step returned."""
        return Saved(self.run, self.roster, {name: robot.memo for name, robot in self.robots.items()})

    @property
    def statuses(self) -> dict[str, Status]:
        """The latest from each robot that has been heard."""
        return {name: robot.status for name, robot in self.robots.items() if robot.status}

    @property
    def started(self) -> bool:
        return any(robot.memo.started for robot in self.robots.values())

    @property
    def targets_visited(self) -> int:
        return sum(len(robot.memo.visited) for robot in self.robots.values())

    @property
    def completed(self) -> bool:
        """Every routed target was visited on every lap, and every robot that was not given up is home."""
        memos = [robot.memo for robot in self.robots.values() if robot.has_work and not robot.memo.given_up]
        are_home = all(memo.ending and memo.ending[0] is State.DONE for memo in memos)
        return self.started and are_home and self.targets_visited == len(self.routed_targets) * self.run.laps

    @property
    def waiting_for(self) -> list[str]:
        """The robots that hold up the start."""
        return [] if self.started else [robot.name for robot in self._working if not self.is_ready(robot)]

    @property
    def maybe_moving(self) -> list[str]:
        """The robots that have not been heard to be at rest, nor given up."""
        return [name for name, robot in self.robots.items() if robot.may_move and not robot.memo.given_up]

    def is_ready(self, robot: RobotRecord) -> bool:
        present = robot.is_present(self.now_s) and not robot.has_twin(self.now_s)
        return present and robot.report is not None and robot.report.state is State.READY

    def stop(self, reason: str) -> None:
        """Cancel the run. It finishes when the robots have confirmed, or after STOP_WAIT_S."""
        self.stop_reason = self.stop_reason or reason
        for robot in self.robots.values():
            robot.memo.cancel = robot.memo.cancel or reason

    def step(
        self, now_s: float, inbox: Sequence[tuple[str, Message]], is_urgent: Callable[[], bool] = lambda: False
    ) -> list[tuple[str, Message]]:
        """While `is_urgent`, as when an emergency stop is waiting, new routes and longer releases are put off."""
        self.now_s, self._began_s = now_s, min(self._began_s, now_s)
        outbox: list[tuple[str, Message]] = []
        for name, message in inbox:
            if not isinstance(message, Status):
                continue
            if name in self.robots:
                self.robots[name].hear(now_s, message, self.roster.plan_id)
            elif notice := self._turn_away(printable(name)):
                outbox.append((name, notice))
        if not self.stop_reason:
            self._start_if_due()
            if not is_urgent():
                self._regroup_if_due()
            self._release(is_urgent)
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
            if command := next_command(robot, now_s, stamp, self.roster.plan_id, self._hold(robot)):
                outbox.append((name, command))
        self.finished = self.finished or self._is_finished()
        return outbox

    def describe(self, name: str) -> tuple[str, str]:
        """A robot's condition in a word or two, and the reason for it if there is one."""
        robot = self.robots[name]
        status, memo = robot.status, robot.memo
        if memo.given_up:
            return "given up", "it was taken off the floor" if memo.removed else ""
        if status and status.emergency_stop and robot.is_present(self.now_s):
            return "e-stop", f"{printable(status.emergency_stop)}; it needs a reset"
        if memo.ending:
            return memo.ending
        if status is None:
            return ("absent", "its agent has not connected") if robot.has_work else ("home", "it has no work")
        if not robot.is_present(self.now_s):
            return "silent", "nothing is heard from it; it may be off or out of range"
        if robot.has_twin(self.now_s):
            return "refused", "two agents are using this name"
        if robot.report and status.state is State.WAITING and (other := self.waits_for(name)):
            return status.state, f"for {printable(other)}"
        if robot.report and status.state is State.READY and memo.pause:
            return State.PAUSED, memo.pause
        if robot.report or (self.stop_reason and status.state.ended):  # Or on an earlier plan that it was to stop.
            return status.state, printable(status.reason)
        if status.ack and status.ack.session == self.session and status.ack.refusal:
            return "refused", printable(status.ack.refusal)
        return "loading", ""

    def waits_for(self, name: str) -> str | None:
        robot = self.robots[name]
        return (robot.held_by or self._traffic.waits_for(name)) if robot.is_working else None

    @property
    def unsettled(self) -> list[str]:
        """The robots that hold up a change of routes, since they are not known to stand still, or where."""
        return [robot.name for robot in self.robots.values() if not self._is_settled(robot)]

    @property
    def _working(self) -> list[RobotRecord]:
        return [robot for robot in self.robots.values() if robot.is_working]

    def _adopt(self, roster: Roster, traffic: Traffic) -> None:
        self.roster, self._traffic, self.run.order = roster, traffic, traffic.order
        self._going: set[str] = set()
        self._released_s = -math.inf
        for name, robot in self.robots.items():
            duty = roster.duties.get(name)
            robot.take(duty, duty.assignment(self.plan, robot.robot) if duty else None)

    def _turn_away(self, name: str) -> Notice | None:
        if name not in self.strangers and len(self.strangers) == _MOST_STRANGERS:
            return None
        if self.now_s - self.strangers.get(name, -math.inf) < RETRY_S:
            return None
        self.strangers[name] = self.now_s
        return Notice(text=f"the plan has no robot '{name}', only {printable(', '.join(self.robots))}")

    def _start_if_due(self) -> None:
        if self.run.starts_itself and not self.run.regroup_for and all(map(self.is_ready, self._working)):
            self.run.starts_itself = False
            for robot in self.robots.values():
                robot.memo.started = True
        for robot in self.robots.values():
            robot.lapse_if_due(self.now_s, is_held=bool(self.run.regroup_for))

    def _hold(self, robot: RobotRecord) -> str:
        """A lost robot is left to find its place, since its new route must start there."""
        is_held = self.run.regroup_for and robot.is_working and robot.memo.driver and not robot.memo.lost
        return f"the routes are being changed, since {self.run.regroup_for}" if is_held else ""

    def _is_settled(self, robot: RobotRecord) -> bool:
        status, memo = robot.status, robot.memo
        if not memo.driver or memo.ending:
            return not self._is_awaited(robot)
        if not robot.is_present(self.now_s) or status is None:
            return bool(memo.cancel)
        if memo.cancel:
            return not status.state.under_way
        is_still = status.paused and status.at_rest and status.state in (State.PAUSED, State.READY)
        return is_still and robot.has_answered and status.boot_id == memo.driver and not memo.lost

    def _is_awaited(self, robot: RobotRecord) -> bool:
        """A short outage, or the station's restart, must not leave a parked robot out of the new routes."""
        silent_s = self.now_s - max(robot.heard_s, self._began_s)
        is_missed = robot.is_parked and not robot.memo.recalled and not robot.is_present(self.now_s)
        return is_missed and silent_s < min(_RECONNECT_S, self._patience_s / 2)

    def _regroup_if_due(self) -> None:
        now_s, run, robots = self.now_s, self.run, list(self.robots.values())
        lap = self.roster.lap
        if self.started and not self._working and not run.regroup_for and lap < run.laps:
            if any(can_carry_on(robot, now_s) and not robot.memo.recalled for robot in robots):
                lap += 1
        elif not run.regroup_for and self._is_stand_off() and not self._ask_to_look():
            run.regroup_for = "robots stand in each other's way"
        if (lap == self.roster.lap and not run.regroup_for) or self.unsettled:
            return
        run.regroup_for, self.trouble, self._busy_s = "", "", None
        self._regrouped_at = {robot.name: robot.memo.place for robot in robots}
        try:
            self._adopt(*regroup(self.plan, robots, self.roster, now_s, plan_id=secrets.token_hex(8), lap=lap))
        except PilotageError as error:
            self.trouble = f"the routes could not be changed: {error}"
            if lap > self.roster.lap:
                self.stop(self.trouble)
            for robot in robots:
                if robot.memo.recalled and robot.is_working:
                    robot.memo.recalled, robot.memo.pause = False, "no way home was found; resume or cancel it"

    def _ask_to_look(self) -> bool:
        """Doubt takes up room, and waiting does not shrink it. So the doubtful look round, once at each place."""
        doubtful = [
            robot
            for robot in self._working
            if robot.memo.error_m > _DOUBTFUL_M and math.dist(robot.memo.place[:2], robot.looked_at) > _HEADWAY_M
        ]
        for robot in doubtful:
            robot.should_look, robot.looked_at, self._busy_s = True, robot.memo.place[:2], self.now_s
            robot.sent = None  # Or the answer to an earlier look would pass for this one's.
        return bool(doubtful)

    def _is_stand_off(self) -> bool:
        """Nothing moves, waiting will not help, and new routes have not been tried from these places."""
        working = self._working
        if not working or self._busy_s is None or self.now_s - self._busy_s < _STAND_OFF_S:
            return False
        if not all(r.is_present(self.now_s) and r.report and r.report.state is State.WAITING for r in working):
            return False
        tried = self._regrouped_at
        has_changed = not tried or any(math.dist(r.memo.place[:2], tried[r.name][:2]) > _HEADWAY_M for r in working)
        return has_changed and all(self.waits_for(robot.name) for robot in working)

    def _release(self, is_urgent: Callable[[], bool]) -> None:
        traffic, now_s = self._traffic, self.now_s
        for name in self.roster.duties:
            memo = self.robots[name].memo
            is_done = memo.ending and memo.ending[0] is State.DONE
            traffic.advance(name, self.robots[name].length_m if is_done else memo.progress.along_m)
        going = {r.name: r for r in self._working if r.report and r.memo.started and r.is_present(now_s)}
        going = {name: robot for name, robot in going.items() if not robot.memo.pause}
        # Steps come thick and fast while an order is being confirmed. A robot that sets off is checked in any case.
        sets_off = not going.keys() <= self._going
        is_due = sets_off or (now_s - self._released_s >= _RELEASE_S and not is_urgent())
        self._going = set(going)
        if not going or not is_due:
            return
        self._released_s = now_s
        if now_s - self._reconsidered_s >= _RECONSIDER_S:
            self._reconsidered_s = now_s
            traffic.reconsider({name: _STALL_S for name in self.roster.duties if name not in going}, is_urgent)
        for name, robot in going.items():
            robot.memo.reserved_m = traffic.release(name)
        keep_clear(list(self.robots.values()), now_s, lambda: not sets_off and is_urgent())

    def _is_finished(self) -> bool:
        now_s, working = self.now_s, self._working
        if self.stop_reason:
            self.run.is_over = True
            if self._stop_deadline_s is None:
                self._stop_deadline_s = now_s + STOP_WAIT_S
            return not self.maybe_moving or now_s >= self._stop_deadline_s
        if self._busy_s is None or (not self.started and working) or any(map(self._is_busy, self.robots.values())):
            self._busy_s = now_s
        # While one robot has failed and another could take its targets, the operator is given time to say so.
        robots = self.robots.values()
        able = [r for r in robots if can_carry_on(r, now_s) or self._is_awaited(r)]
        is_open = able and any(r.memo.owed and not (r.memo.recalled or r.memo.cancel) for r in robots)
        has_laps = self.roster.lap < self.run.laps and any(not r.memo.recalled for r in able)
        is_pending = working or is_open or has_laps or self.run.regroup_for or self.maybe_moving
        if is_pending and now_s - self._busy_s <= self._patience_s:
            return False
        self.run.is_over = not working
        return True

    def _is_busy(self, robot: RobotRecord) -> bool:
        """It is getting on, or standing still by the operator's wish."""
        if not robot.is_working or not robot.is_present(self.now_s):
            return False
        return bool(robot.memo.pause or not robot.memo.started or (robot.report and robot.report.state in _BUSY))
