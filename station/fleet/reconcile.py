"""The next command for a robot: the one that closes the gap between its latest status and what should be true.

It is repeated until the status shows it, so lost and repeated messages need no special care.
"""

from msgspec.structs import replace

from pilotage.link.messages import (
    Assign,
    Cancel,
    Command,
    EmergencyStop,
    Look,
    Pause,
    Release,
    Reset,
    Resume,
    Stamp,
    State,
    Status,
)
from station.fleet.robot_state import RobotRecord

RETRY_S = 0.5
LIFETIME_S = 2.0

_STOP_RETRY_S = 0.05
_ASSIGN_LIFETIME_S = 15.0
"""Longer, since a plan may be large and it moves nothing."""


def next_command(robot: RobotRecord, now_s: float, stamp: Stamp, plan_id: str, hold: str) -> Command | None:
    """`hold` is the station's own reason, if it has one, to keep the robot paused."""
    assert robot.status is not None
    command = _stop(robot, robot.status, stamp, hold) or _go(robot, robot.status, stamp, plan_id, hold)
    if command is None:
        return None
    is_repeat = robot.sent is not None and replace(robot.sent, stamp=command.stamp) == command
    if is_repeat and now_s - robot.sent_s < (_STOP_RETRY_S if isinstance(command, EmergencyStop) else RETRY_S):
        return None
    if not is_repeat:
        robot.first_sequence = stamp.sequence
    robot.sent, robot.sent_s = command, now_s
    return command


def _stop(robot: RobotRecord, status: Status, stamp: Stamp, hold: str) -> Command | None:
    memo = robot.memo
    # A status that shows the stop proves nothing while a command that lifts it may be on its way.
    in_doubt = not robot.has_answered and isinstance(robot.sent, Reset | Resume | Pause | EmergencyStop)
    if memo.emergency_stop and (in_doubt or not status.emergency_stop):
        return EmergencyStop(stamp=stamp, reason=memo.emergency_stop)
    # Whatever plan it holds: this is also how to stop a robot whose own station has died.
    if memo.cancel and status.plan_id is not None and not status.state.ended:
        return Cancel(stamp=stamp, plan_id=status.plan_id, reason=memo.cancel)
    if robot.resetting:
        return Reset(stamp=stamp)
    if (reason := memo.pause or hold) and (in_doubt or not status.paused):
        return Pause(stamp=stamp, reason=reason)
    return None


def _go(robot: RobotRecord, status: Status, stamp: Stamp, plan_id: str, hold: str) -> Command | None:
    memo = robot.memo
    if robot.assignment is None or memo.cancel or memo.ending:
        return None
    if status.plan_id != plan_id:
        if memo.driver == status.boot_id and status.state.under_way and not status.paused:
            return Pause(stamp=stamp, reason="its route is being changed")
        stamp = replace(stamp, lifetime_s=_ASSIGN_LIFETIME_S)
        resume = memo.progress if memo.driver else None
        return Assign(stamp=stamp, plan_id=plan_id, assignment=robot.assignment, resume=resume)
    if memo.pause or hold or not memo.started or not robot.has_work:
        return None
    if status.paused:
        return Resume(stamp=stamp, plan_id=plan_id)
    if robot.should_look and status.state is State.WAITING:
        return Look(stamp=stamp, plan_id=plan_id)
    progress = status.progress
    detour = progress.detour if robot.may_detour else 0
    release = Release(stamp=stamp, plan_id=plan_id, up_to_m=robot.limit_m, detour=detour)
    is_shown = progress.released_m == robot.limit_m and progress.detour_allowed == bool(detour)
    in_doubt = not robot.has_answered and isinstance(robot.sent, Release)
    if status.state is State.READY or (status.state.under_way and (in_doubt or not is_shown)):
        memo.driver = status.boot_id
        return release
    return None
