"""The result of a replay: agent/replay/ makes it, and station/reports/ writes it out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from pilotage.geometry import Point
from pilotage.tracks import Track


@dataclass(kw_only=True)
class Replayed:
    """One robot's run."""

    track: Track
    landmarks: Sequence[Point]
    sightings: int
    times_lost: int
    largest_difference: float | None = None
    """From the estimates that the robot logged, in metres or radians. None if it logged none."""
    events: list[tuple[float, str]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class RobotReplay(Struct, frozen=True, kw_only=True, omit_defaults=True):
    name: str
    position_rmse_m: float | None = None
    within_3sigma: float | None = None
    estimates: int
    sightings: int
    times_lost: int
    largest_difference: float | None = None
    reproduced: bool | None = None


class ReplaySummary(Struct, frozen=True, kw_only=True):
    """The content of summary.json."""

    format: int = 1
    source: str
    duration_s: float
    robots: tuple[RobotReplay, ...]
    problems: tuple[str, ...]
