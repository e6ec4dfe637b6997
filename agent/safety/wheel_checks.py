"""Whether the encoders follow the commands, and the gyro follows the encoders."""

import math

from hal.interfaces import BaseReading

STALL_S = 3.0
"""Well beyond the command delay and the start of the slowest ramp."""

_STALL_M = 0.002
"""More than an encoder jitters by, and far less than the slowest command covers in that time."""
_FROZEN_TURN_RAD = 0.2
"""A live gyro's reading changes at least once in such a turn."""
_JUDGED_TURN_RAD = 0.6
"""Enough for the ratio of the two turns to mean something."""
_JUDGED_WITHIN_M = 0.5
"""Over a longer run, two wheels of slightly different size add up to a turn that never happened."""
_LEAST_GYRO_SHARE = 0.25
"""Wheels slip, so turns may fall well short with nothing broken."""


class StallCheck:
    def __init__(self) -> None:
        self._rolled_s = -math.inf
        self._rolled_to_m = (math.inf, math.inf)

    def is_stalled(self, now_s: float, reading: BaseReading, driven: bool) -> bool:
        wheels_m = reading.left_m, reading.right_m
        if not driven or math.dist(wheels_m, self._rolled_to_m) > _STALL_M:
            self._rolled_s, self._rolled_to_m = now_s, wheels_m
        return now_s - self._rolled_s > STALL_S


class GyroCheck:
    """The robot steers by its gyro, so with a dead one it would turn for ever."""

    def __init__(self, track_m: float) -> None:
        self._track_m = track_m
        self._judged: BaseReading | None = None
        self._changed: BaseReading | None = None

    def disagrees(self, reading: BaseReading, driven: bool) -> bool:
        if not driven or self._judged is None or self._changed is None:
            self._judged = self._changed = reading
        if reading.gyro_heading_rad != self._changed.gyro_heading_rad:
            self._changed = reading
        if abs(self._wheel_turn_rad(self._changed, reading)) > _FROZEN_TURN_RAD:
            return True
        start = self._judged
        wheel_turn_rad = self._wheel_turn_rad(start, reading)
        if abs(wheel_turn_rad) > _JUDGED_TURN_RAD:
            self._judged = reading
            return (reading.gyro_heading_rad - start.gyro_heading_rad) / wheel_turn_rad < _LEAST_GYRO_SHARE
        if abs(reading.left_m - start.left_m + reading.right_m - start.right_m) / 2 > _JUDGED_WITHIN_M:
            self._judged = reading
        return False

    def _wheel_turn_rad(self, start: BaseReading, end: BaseReading) -> float:
        return (end.right_m - start.right_m - end.left_m + start.left_m) / self._track_m
