"""Notices when every robot waits for another, which errors beyond their allowance can bring about."""

import math
from collections.abc import Callable, Iterable, Sequence

from pilotage.geometry import Point
from pilotage.link.messages import State
from planner.traffic.allowances import UNPREDICTED_ERROR_M
from station.fleet.robot_state import RobotState

_STAND_OFF_S = 3.0
"""Far longer than a release takes to arrive, so that an ordinary handover does not count."""
_HEADWAY_M = 0.3
"""A remedy is tried again only after this much movement, which the drift of an estimate should not reach."""
_UNCERTAIN_M = UNPREDICTED_ERROR_M
"""Above the error that an agent starts with, a look at the markers is likely to help."""


class StandOffMonitor:
    """Remembers where each remedy was tried, so that none is tried twice from one place."""

    def __init__(self) -> None:
        self._looked_at: dict[str, Point] = {}
        self._reassigned_at: dict[str, Point] = {}

    def is_stand_off(
        self, working: Sequence[RobotState], now_s: float, idle_s: float, waits_for: Callable[[str], str | None]
    ) -> bool:
        """Nothing moves, waiting will not help, and new routes have not been tried from these places."""
        if not working or idle_s < _STAND_OFF_S:
            return False
        if not all(r.is_present(now_s) and r.report and r.report.state is State.WAITING for r in working):
            return False
        is_untried = any(_has_moved(robot, self._reassigned_at) for robot in working)
        return is_untried and all(waits_for(robot.name) for robot in working)

    def should_look(self, robot: RobotState) -> bool:
        """Position error takes up room, and waiting does not shrink it. A scan for markers may."""
        return robot.persisted.error_m > _UNCERTAIN_M and _has_moved(robot, self._looked_at)

    def note_look(self, robot: RobotState) -> None:
        self._looked_at[robot.name] = robot.persisted.place[:2]

    def note_reassignment(self, robots: Iterable[RobotState]) -> None:
        self._reassigned_at = {robot.name: robot.persisted.place[:2] for robot in robots}


def _has_moved(robot: RobotState, since: dict[str, Point]) -> bool:
    return robot.name not in since or math.dist(robot.persisted.place[:2], since[robot.name]) > _HEADWAY_M
