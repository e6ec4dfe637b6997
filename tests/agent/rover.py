"""A small robot for closed-loop tests, with the link reduced to function calls."""

import math
from collections import deque

from agent.pilot import CONTROL_PERIOD_S, Pilot
from hal.interfaces import BaseReading, View
from pilotage.geometry import Pose
from pilotage.link.messages import Assign, Assignment, Release, RoutePoint, Stamp
from pilotage.markers import MarkerStyle
from pilotage.platform import KOBUKI


def assignment(*points, heading_rad=0.0, speed_mps=0.2):
    return Assignment(
        waypoints=tuple(point if isinstance(point, RoutePoint) else RoutePoint(*point) for point in points),
        heading_rad=heading_rad,
        speed_mps=speed_mps,
        camera_range_m=3,
        marker_style=MarkerStyle(),
        markers=(),
    )


class Rover:
    """Perfect odometry, a camera that sees nothing, and wheels that obey late."""

    def __init__(
        self, name="alpha", pose=(0.0, 0.0, 0.0), control=None, delay_s=0.2, platform=KOBUKI, dead_band_radps=0.0
    ):
        self.pilot = Pilot(name, control=control, platform=platform)
        self.platform = platform
        self.pose = Pose(*pose)
        self.now_s = 100.0
        self.dead_band_radps = dead_band_radps
        self.flags = {}
        self.base_on = self.camera_on = self.motors_on = True
        self.track = []
        self.commands = []
        self._pending = deque([(0.0, 0.0)] * round(delay_s / CONTROL_PERIOD_S))
        self._left_m = self._right_m = 0.0
        self._sequence = 0
        self.step()

    def step(self, *inbox):
        self.now_s += CONTROL_PERIOD_S
        reading = BaseReading(
            time_s=self.now_s,
            left_m=self._left_m,
            right_m=self._right_m,
            gyro_heading_rad=self.pose.heading_rad * self.platform.has_gyro,
            **self.flags,
        )
        views = [View(self.now_s - 0.1, ())] if self.camera_on else []
        speed, turn_rate, (self.status,) = self.pilot.step(self.now_s, [reading] if self.base_on else [], views, inbox)
        self.commands.append((speed, turn_rate))
        self._pending.append((speed, turn_rate if speed or abs(turn_rate) >= self.dead_band_radps else 0.0))
        forward_m, turn_rad = (rate * CONTROL_PERIOD_S * self.motors_on for rate in self._pending.popleft())
        x, y, heading_rad = self.pose
        course_rad = heading_rad + turn_rad / 2
        self.pose = Pose(
            x + forward_m * math.cos(course_rad), y + forward_m * math.sin(course_rad), heading_rad + turn_rad
        )
        self._left_m += forward_m - self.platform.track_m / 2 * turn_rad
        self._right_m += forward_m + self.platform.track_m / 2 * turn_rad
        self.track.append(self.pose)
        return self.status

    def run(self, duration_s, until=None):
        for _ in range(round(duration_s / CONTROL_PERIOD_S)):
            if self.step().state == until:
                break
        return self.status

    def stamp(self):
        self._sequence += 1
        status = self.status
        return Stamp(session="s", sequence=self._sequence, boot_id=status.boot_id, heard_s=status.time_s, lifetime_s=2)

    def assign(self, route, plan_id="p"):
        return self.step(Assign(stamp=self.stamp(), plan_id=plan_id, assignment=route))

    def release(self, up_to_m=1e6, plan_id="p"):
        return self.step(
            Release(stamp=self.stamp(), plan_id=plan_id, up_to_m=up_to_m, detour=self.status.progress.detour)
        )

    def start(self, route):
        self.assign(route)
        self.release()
        return self
