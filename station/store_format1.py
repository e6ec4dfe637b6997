"""Reads the rows of a state file of format 1, which held flags and words where format 2 holds modes and codes."""

from collections.abc import Mapping

import msgspec
from msgspec import Struct, field

from pilotage.geometry import Point, Pose
from pilotage.link.messages import RouteProgress, State
from station.fleet.assignments import AssignedRoute, FleetAssignment
from station.fleet.events import RouteEnded
from station.fleet.reasons import WORDING, Reason, ReasonCode
from station.fleet.robot_state import PersistedRobotState
from station.fleet.run_state import PersistedRunState, RunPhase, SavedRun
from station.fleet.state_machine import FixStatus, Goal, GoOrder, Mode, Phase, StopLatch


class _RunRow(Struct):
    laps: int
    starts_itself: bool
    order: list[int]
    reassign_for: str = field(name="regroup_for")
    is_over: bool


class _AssignmentRow(Struct):
    plan_id: str
    lap: int
    routes: dict[str, AssignedRoute] = field(name="duties")
    unserved: dict[str, str]


class _RobotRow(Struct):
    place: Pose
    error_m: float
    lost: bool
    may_be_at: list[Point]
    progress: RouteProgress
    reserved_m: float
    visited: list[str]
    pending_targets: list[str] = field(name="owed")
    started: bool
    active_boot_id: str | None = field(name="driver")
    pause: str
    emergency_stop: str
    cancel: str
    is_told_to_go: bool
    ending: tuple[State, str] | None
    recalled: bool
    given_up: bool
    placed: bool
    removed: bool


def read_format1(rows: Mapping[str, str], robot_rows: Mapping[str, str]) -> SavedRun:
    """Raises KeyError or msgspec.DecodeError if the rows are damaged."""
    run = msgspec.json.decode(rows["run"], type=_RunRow)
    assignment = msgspec.json.decode(rows["roster"], type=_AssignmentRow)
    robots = {name: msgspec.json.decode(row, type=_RobotRow) for name, row in robot_rows.items()}
    unstarted = RunPhase.STARTS_WHEN_READY if run.starts_itself else RunPhase.AWAITS_START
    return SavedRun(
        PersistedRunState(
            laps=run.laps,
            phase=RunPhase.STARTED if any(robot.started for robot in robots.values()) else unstarted,
            passing_order=run.order,
            reassign_for=_reason(run.reassign_for, ReasonCode.STAND_OFF),
            is_over=run.is_over,
        ),
        FleetAssignment(**msgspec.structs.asdict(assignment)),
        {name: _robot(row) for name, row in robots.items()},
    )


def _robot(row: _RobotRow) -> PersistedRobotState:
    mode = Mode(
        phase=_phase(row),
        cancel_reason=_reason(row.cancel, ReasonCode.RUN_STOPPED),
        ending=RouteEnded(*row.ending) if row.ending else None,
        goal=Goal.DEPOT if row.recalled else Goal.TARGETS,
        pause=_reason(row.pause, ReasonCode.OPERATOR_PAUSE),
        stop_latch=StopLatch.LATCHED if row.emergency_stop else StopLatch.CLEAR,
        stop_reason=_reason(row.emergency_stop, ReasonCode.REPORTED_STOP),
        go_order=GoOrder.PENDING if row.is_told_to_go else GoOrder.SETTLED,
        fix=FixStatus.REMOVED
        if row.removed
        else FixStatus.PLACED
        if row.placed
        else FixStatus.LOST
        if row.lost
        else FixStatus.TRACKED,
    )
    return PersistedRobotState(
        mode=mode,
        place=row.place,
        error_m=row.error_m,
        may_be_at=row.may_be_at,
        progress=row.progress,
        reserved_m=row.reserved_m,
        visited=row.visited,
        pending_targets=row.pending_targets,
        active_boot_id=row.active_boot_id,
    )


def _phase(row: _RobotRow) -> Phase:
    if row.given_up:
        return Phase.GIVEN_UP
    if row.cancel:
        return Phase.CANCELLED
    if row.ending is None:
        return Phase.EN_ROUTE if row.started else Phase.STANDBY
    if not row.started:
        return Phase.STOPPED
    return {State.DONE: Phase.PARKED, State.FAILED: Phase.FAILED}.get(row.ending[0], Phase.STOPPED)


def _reason(words: str, otherwise: ReasonCode) -> Reason | None:
    """The code that is worded so. Words that fit none still count, under the code `otherwise`."""
    if not words:
        return None
    for code, wording in WORDING.items():
        before, _, after = wording.partition("{}")
        reason = Reason(code, words.removeprefix(before).removesuffix(after))
        if (before or after) and str(reason) == words:
            return reason
    return Reason(otherwise, words)
