"""The looks that a plan asks for at a waypoint: face each heading in turn, and stand there to read markers."""

from collections import deque
from collections.abc import Iterable, Sequence

from agent.control.steering import STILL, ControlConfig, Velocity, face
from pilotage.geometry import Pose
from pilotage.noise import FRAMES_PER_STANCE, LOOK_S
from pilotage.platform import Platform


class Looks:
    """Once it faces a heading it stays put, however the markers there correct its estimate."""

    def __init__(self, headings_rad: Iterable[float], config: ControlConfig, platform: Platform) -> None:
        self._headings_rad = deque(headings_rad)
        self._config = config
        self._platform = platform
        self._is_facing = False
        self._still_since_s: float | None = None
        self._frames = 0

    def step(self, now_s: float, pose: Pose, at_rest: bool, frame_times_s: Sequence[float]) -> Velocity | None:
        """None once all are made. `frame_times_s` says when the frames that have just arrived were taken."""
        if self._has_seen_enough(frame_times_s):
            self._headings_rad.popleft()
            self._is_facing, self._still_since_s, self._frames = False, None, 0
        if not self._headings_rad:
            return None
        if not self._is_facing:
            if (velocity := face(pose, self._headings_rad[0], self._config, self._platform)) is not None:
                return velocity
            self._is_facing = True
        if at_rest and self._still_since_s is None:
            self._still_since_s = now_s
        return STILL

    def _has_seen_enough(self, frame_times_s: Sequence[float]) -> bool:
        """Judged by the frames and not by the clock, so that a late, slow or stalled camera is waited for."""
        if self._still_since_s is None or not frame_times_s:
            return False
        self._frames += sum(time_s >= self._still_since_s for time_s in frame_times_s)
        # The filter does not use an id until it has read it twice.
        return self._frames > FRAMES_PER_STANCE and max(frame_times_s) >= self._still_since_s + LOOK_S
