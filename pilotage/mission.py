"""What the user asks for: robots, targets, the sites where landmarks may go, and the rules."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from pilotage.errors import InputError
from pilotage.io.files import StrPath
from pilotage.io.map_server import load_map
from pilotage.io.typed_reader import NonNegative, Positive, load_document, relative_path, suggestion
from pilotage.markers import MarkerStyle
from pilotage.occupancy_grid import FloorGrid, floor_of
from pilotage.platform import KOBUKI, Platform, PlatformName, PlatformSpec, resolve_platform

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Coordinate = Annotated[float, Meta(ge=-1e7, le=1e7)]

_SUGGESTION_REACH_M = 3.0


class CameraSpec(Struct, frozen=True, kw_only=True):
    range_m: Positive | None = None
    min_range_m: NonNegative | None = None
    fov_deg: Annotated[float, Meta(gt=0, le=360)] | None = None


class RobotDefaults(Struct, frozen=True, kw_only=True):
    speed_mps: Positive | None = None
    camera: CameraSpec | None = None
    platform: PlatformSpec | PlatformName | None = None
    max_trips: Annotated[int, Meta(ge=0)] | None = None
    max_trip_m: Positive | None = None


class RobotSpec(RobotDefaults, frozen=True, kw_only=True):
    """A robot as written. `Mission.fleet` fills in what it leaves out."""

    name: Name
    x: Coordinate
    y: Coordinate
    heading_deg: float = 0.0


class Camera(Struct, frozen=True, kw_only=True):
    range_m: float = 3.0
    min_range_m: float = 0.0
    fov_deg: float = 60.0


class Robot(Struct, frozen=True, kw_only=True):
    """A robot with the defaults applied. Its position is its depot."""

    name: str
    x: float
    y: float
    heading_deg: float
    speed_mps: float = 0.2
    camera: Camera = Camera()
    platform: Platform = KOBUKI
    max_trips: int | None = None
    max_trip_m: float | None = None


class Target(Struct, frozen=True, kw_only=True):
    name: Name
    x: Coordinate
    y: Coordinate
    robots: tuple[Name, ...] | None = None
    dwell_s: NonNegative = 0.0


class Site(Struct, frozen=True, kw_only=True):
    """A place on a wall if it has a facing, and otherwise a post."""

    name: Name
    x: Coordinate
    y: Coordinate
    cost: Annotated[float, Meta(ge=0, le=1e7)] = 1.0
    facing_deg: float | None = None


class Localization(Struct, frozen=True, kw_only=True):
    landmarks_in_view: Annotated[int, Meta(ge=0, le=100)] = 2
    segment_m: Annotated[float, Meta(ge=0.01)] = 0.25
    max_blind_m: NonNegative = 0.0
    clearance_m: NonNegative = 0.45
    assume_full_view: bool = False
    range_margin_m: NonNegative = 0.0
    """The planner counts on this much less than each camera's range."""
    wall_margin_m: NonNegative = 0.1
    """The least room between a body and a wall, for position error. Routes keep more where there is more."""
    max_error_m: Positive | None = None


class Mission(Struct, frozen=True, kw_only=True):
    format: int = 1
    name: str = "mission"
    robot_defaults: RobotDefaults = RobotDefaults()
    localization: Localization = Localization()
    markers: MarkerStyle = MarkerStyle()
    objective: Literal["total_cost", "makespan"] = "total_cost"
    revisits: bool = False
    map: str | None = None
    robots: Annotated[tuple[RobotSpec, ...], Meta(max_length=500)]
    targets: Annotated[tuple[Target, ...], Meta(max_length=3000)]
    sites: Annotated[tuple[Site, ...], Meta(max_length=100_000)] = ()
    floor: FloorGrid | None = None
    """What `map` holds. It is filled in on loading, so that a plan needs no other file."""

    def __post_init__(self) -> None:
        if not self.robots:
            raise ValueError("robots: a mission needs at least one")
        for label, items in (("robots", self.robots), ("targets", self.targets), ("sites", self.sites)):
            for name, count in Counter(item.name for item in items).items():
                if count > 1:
                    raise ValueError(f"{label}: the name '{name}' is used {count} times")
        self._check_target_robots()
        self._check_stops_are_on_the_floor()
        for robot in self.fleet:
            if robot.camera.min_range_m >= robot.camera.range_m - self.localization.range_margin_m:
                raise ValueError(
                    f"robot '{robot.name}' can see nothing: range_m, less range_margin_m, must exceed min_range_m"
                )

    def _check_target_robots(self) -> None:
        names = [robot.name for robot in self.robots]
        for target in self.targets:
            if target.robots == ():
                raise ValueError(f"target '{target.name}': 'robots' is empty; leave it out to allow every robot")
            for name in target.robots or ():
                if name not in names:
                    raise ValueError(f"target '{target.name}': unknown robot '{name}'; {suggestion(name, names)}")

    def _check_stops_are_on_the_floor(self) -> None:
        if self.floor is None:
            return
        floor = floor_of(self.floor)
        for label, stops in (("robot", self.robots), ("target", self.targets)):
            for stop in stops:
                if not floor.is_free(np.array([(stop.x, stop.y)]))[0]:
                    hint = "check the map's origin and resolution"
                    if free := floor.nearest_free((stop.x, stop.y), _SUGGESTION_REACH_M):
                        hint = f"the nearest free floor is at ({free[0]:.2f}, {free[1]:.2f})"
                    raise ValueError(
                        f"{label} '{stop.name}' at ({stop.x:g}, {stop.y:g}) is in a wall or off the map; {hint}"
                    )

    @property
    def fleet(self) -> tuple[Robot, ...]:
        """The robots, each with `robot_defaults` applied."""
        defaults = self.robot_defaults
        fleet = []
        for spec in self.robots:
            camera = Camera(**_given(defaults.camera) | _given(spec.camera))  # type: ignore[arg-type]
            try:
                parts = {"camera": camera, "platform": resolve_platform(defaults.platform, spec.platform)}
            except ValueError as error:
                raise ValueError(f"robot '{spec.name}': {error}") from None
            fleet.append(Robot(**_given(defaults) | _given(spec) | parts))  # type: ignore[arg-type]
        return tuple(fleet)

    def clearance_m(self, platform: Platform) -> float:
        """The least distance from a landmark to a route. A body wider than a Kobuki's needs that much more."""
        return self.localization.clearance_m + max(0.0, platform.radius_m - KOBUKI.radius_m)


def _given(spec: Struct | None) -> dict[str, object]:
    return {key: value for key, value in msgspec.structs.asdict(spec).items() if value is not None} if spec else {}


def load_mission(path: StrPath) -> Mission:
    """Read a YAML or JSON mission. Raises InputError, naming the line and field at fault."""
    mission = load_document(path, Mission, tables=True)
    return with_floor(mission, Path(path).parent, source=str(path))


def with_floor(mission: Mission, folder: Path, source: str = "mission") -> Mission:
    """The mission with its map read in, unless it carries its floor already."""
    if mission.map is None or mission.floor is not None:
        return mission
    floor = load_map(relative_path(folder, mission.map))
    fields = msgspec.structs.asdict(mission)
    fields["floor"] = floor
    try:
        return Mission(**fields)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
