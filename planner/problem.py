"""A mission as arrays. Stops are numbered with the depots first, so robot r lives at stop r."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pilotage.errors import InputError
from pilotage.geometry import Floats
from pilotage.mission import Camera, Mission, Robot

Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MAX_STOPS = 3000
"""Tables of every pair of stops are kept in memory."""


@dataclass(frozen=True)
class Group:
    """Robots that differ only in where they live, so that they can share one set of leg variables."""

    robots: tuple[int, ...]
    camera: int
    directed: bool
    """Whether a leg needs other landmarks when it is driven the other way."""
    stops: Bools
    """Their depots, and the targets that they may serve."""


class Problem:
    def __init__(self, mission: Mission) -> None:
        _refuse_unsupported(mission)
        self.mission = mission
        self.rules = mission.localization
        self.fleet = mission.fleet
        self.robot_count = len(self.fleet)
        self.stop_count = self.robot_count + len(mission.targets)
        if self.stop_count > MAX_STOPS:
            raise InputError(f"the planner takes at most {MAX_STOPS} robots and targets; this has {self.stop_count}")
        self.stop_xy: Floats = np.array([(r.x, r.y) for r in self.fleet] + [(t.x, t.y) for t in mission.targets], float)
        x, y = self.stop_xy.T
        self.distance_m: Floats = np.hypot(x[:, None] - x, y[:, None] - y)
        self.is_target: Bools = np.arange(self.stop_count) >= self.robot_count

        self.in_view = self.rules.landmarks_in_view
        self.sites = mission.sites if self.in_view else ()
        self.site_xy: Floats = np.array([(site.x, site.y) for site in self.sites], float).reshape(-1, 2)
        self.site_cost: Floats = np.array([site.cost for site in self.sites], float)
        self.site_facing_rad: Floats = np.radians(np.array([site.facing_deg for site in self.sites], float))
        """NaN for a post."""

        cameras = [planning_camera(mission, robot) for robot in self.fleet]
        self.cameras = list(dict.fromkeys(cameras))
        self.camera_of_robot = [self.cameras.index(camera) for camera in cameras]
        self.max_trips = [
            len(mission.targets) if robot.max_trips is None else min(robot.max_trips, len(mission.targets))
            for robot in self.fleet
        ]
        self.may_serve: Bools = np.array(
            [
                [False] * self.robot_count + [t.robots is None or robot.name in t.robots for t in mission.targets]
                for robot in self.fleet
            ]
        )
        self.may_serve[np.array(self.max_trips) == 0] = False
        self.groups = self._groups()

    @property
    def targets(self) -> range:
        return range(self.robot_count, self.stop_count)

    def stop_name(self, stop: int) -> str:
        return self.fleet[stop].name if stop < self.robot_count else self.mission.targets[stop - self.robot_count].name

    def sites_near(self, target: int) -> Ints | None:
        """Sites among which any route to this target needs `in_view` landmarks; None if it may need none."""
        if not self.in_view or self.distance_m[target, : self.robot_count].min() == 0:
            return None
        # Each piece of the first window starts within max_blind_m of the target.
        reach_m = max(camera.range_m for camera in self.cameras) + self.rules.max_blind_m + 1e-5
        return np.flatnonzero(np.hypot(*(self.site_xy - self.stop_xy[target]).T) <= reach_m)

    def is_directed(self, camera: int) -> bool:
        return self.cameras[camera].fov_deg < 360

    def _groups(self) -> list[Group]:
        alike: dict[tuple[int, bytes], list[int]] = {}
        for robot, camera in enumerate(self.camera_of_robot):
            if self.may_serve[robot].any():
                alike.setdefault((camera, self.may_serve[robot].tobytes()), []).append(robot)
        groups = []
        for (camera, _), robots in alike.items():
            stops = self.may_serve[robots[0]].copy()
            stops[robots] = True
            groups.append(Group(tuple(robots), camera, self.is_directed(camera), stops))
        return groups


def planning_camera(mission: Mission, robot: Robot) -> Camera:
    """What the planner takes a robot to see."""
    rules = mission.localization
    if not rules.landmarks_in_view:
        return Camera(fov_deg=360)
    return Camera(
        range_m=robot.camera.range_m - rules.range_margin_m,
        min_range_m=robot.camera.min_range_m,
        fov_deg=360 if rules.assume_full_view else robot.camera.fov_deg,
    )


def _refuse_unsupported(mission: Mission) -> None:
    for field, used in [
        ("map", mission.map is not None),
        ("objective: makespan", mission.objective == "makespan"),
        ("revisits: true", mission.revisits),
        ("max_trip_m", any(robot.max_trip_m is not None for robot in mission.fleet)),
        ("max_error_m", mission.localization.max_error_m is not None),
    ]:
        if used:
            raise InputError(f"the planner cannot honour '{field}' yet; remove it from the mission")
