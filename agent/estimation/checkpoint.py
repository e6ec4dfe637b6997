"""What the localizer hands to the log."""

from msgspec import Struct

from agent.estimation.odometry import OdometryState
from agent.estimation.relocalization import Jury, Search, Surroundings
from hal.interfaces import BaseReading, View
from pilotage.geometry import Point
from pilotage.link.messages import Estimate
from pilotage.markers import Marker

LAYOUT = 1
"""Raise it whenever the fields that `Snapshot` adds, or the filter's states, change in form or meaning."""


class Call(Struct, frozen=True):
    """One `update`."""

    readings: tuple[BaseReading, ...]
    views: tuple[View, ...]
    estimate: Estimate


class Outline(Struct, frozen=True, kw_only=True):
    """The part of a snapshot that every release must read. It is enough to start any filter from."""

    layout: int
    origin: Point
    world: Surroundings
    """Its markers are measured from `origin`."""
    estimate: Estimate
    reading: BaseReading
    is_lost: bool


class Snapshot(Outline, frozen=True, kw_only=True):
    """All that a localizer knows, so that a replay can start in the middle. Places are measured from `origin`."""

    time_s: float
    mean: list[float]
    covariance: list[list[float]]
    odometry: OdometryState
    waiting: list[View]
    slots: list[tuple[Marker, int]]
    seen_s: dict[int, float]
    looks: list[tuple[Marker, int]]
    jury: Jury
    search: Search | None
