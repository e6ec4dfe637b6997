"""Makes routes that cannot be ordered orderable, by having a robot wait in a lay-by while others cross its depot."""

import contextlib
import math
from collections.abc import Callable, Mapping
from itertools import combinations, product

import numpy as np

from pilotage.geometry import Floats, Point
from station.traffic.conflict_zones import CELL_M, Course, Lane, room_needed_m
from station.traffic.reservations import Traffic, UnorderableError

CanDrive = Callable[[Point, Point], bool]
"""Whether a straight run is clear of walls and posts."""

_LAY_BY_DISTANCES_M = np.arange(0.3, 2.01, 0.1)
_LAY_BY_DIRECTIONS = 24
_LAY_BY_ERROR_M_PER_M = 0.1
"""No markers are planned for the way to a lay-by, so its error is that of the start heading."""


def arrange(courses: Mapping[str, Course], can_drive: CanDrive, immobile: frozenset[str] = frozenset()) -> Traffic:
    """Traffic on these courses, or on mended ones: read them back from its `courses`.

    Raises UnorderableError, naming the robots at fault.
    """
    with contextlib.suppress(UnorderableError):
        return Traffic(courses)
    lanes = {name: Lane(course) for name, course in courses.items()}
    _refuse_shared_places(lanes)
    in_the_way = [(name, end) for name in lanes for end in (0, -1) if _crossers(lanes, name, end)]
    # A robot with no work is in the way whatever the order, so it goes first.
    in_the_way.sort(key=lambda pair: len(lanes[pair[0]]) > 1)
    for names in _growing([name for name, _ in in_the_way if name not in immobile]):
        mended = dict(courses)
        for name in names:
            for end in (0, -1):
                others = {other: Lane(course) for other, course in mended.items()}
                is_enough = len(lanes[name]) == 1 and len(others[name]) > 1
                if (name, end) in in_the_way and not is_enough:
                    mended[name] = _with_lay_by(mended[name], end, name, others, can_drive)
        with contextlib.suppress(UnorderableError):
            return Traffic(mended)
    raise UnorderableError(_explanation(lanes, in_the_way))


def _growing(names: list[str]) -> list[list[str]]:
    """Each alone, and then more and more together."""
    names = list(dict.fromkeys(names))
    return [[name] for name in names] + [names[:count] for count in range(2, len(names) + 1)]


def _gaps_m(points: Floats, error_m: float, lane: Lane) -> Floats:
    """For each point, how much room a robot there has to spare from a lane."""
    apart_m = np.linalg.norm(points[:, None] - lane.middles, axis=2) - lane.half_m
    return np.asarray((apart_m - room_needed_m(error_m, lane.error_m)).min(1))


def _crossers(lanes: dict[str, Lane], name: str, end: int) -> list[str]:
    place, error_m = lanes[name].middles[[end]], lanes[name].error_m[end]
    return [other for other, lane in lanes.items() if other != name and _gaps_m(place, error_m, lane)[0] < 0]


def _refuse_shared_places(lanes: dict[str, Lane]) -> None:
    for (name, one), (other_name, other) in combinations(lanes.items(), 2):
        for end, verb in ((0, "start"), (-1, "finish")):
            apart_m = math.dist(one.middles[end], other.middles[end])
            if apart_m < (needed_m := float(room_needed_m(one.error_m[end], other.error_m[end]))):
                raise UnorderableError(
                    f"'{name}' and '{other_name}' {verb} {apart_m:.2f} m apart, but their bodies and position errors "
                    f"need {needed_m:.2f} m; move their depots apart and plan again"
                )


def _with_lay_by(course: Course, end: int, name: str, lanes: dict[str, Lane], can_drive: CanDrive) -> Course:
    """With an excursion at one end to the nearest place that is clear of other lanes, if there is one.

    Failing a place that is clear of them all, it takes one that is clear of those which cross its depot.
    """
    home, home_error_m = course.points[end], float(lanes[name].error_m[end])
    angles = np.linspace(0, math.tau, _LAY_BY_DIRECTIONS, endpoint=False)
    others = [lane for other, lane in lanes.items() if other != name]
    crossing = [lanes[other] for other in _crossers(lanes, name, end)] or others
    for avoided, distance_m in product([others, crossing], _LAY_BY_DISTANCES_M.tolist()):
        error_m = math.hypot(home_error_m, _LAY_BY_ERROR_M_PER_M * distance_m)
        places = home + distance_m * np.column_stack([np.cos(angles), np.sin(angles)])
        spare_m = np.min([_gaps_m(places, error_m, lane) for lane in avoided], axis=0)
        for best in np.argsort(-spare_m)[: np.count_nonzero(spare_m > CELL_M)].tolist():
            way = np.linspace(home, places[best], 12)
            resting = [(lane.middles[end], room_needed_m(error_m, lane.error_m[end]) + CELL_M / 2) for lane in others]
            is_clear = all(
                np.hypot(*(way[1:] - at).T).min() > min(room_m, math.dist(home, at)) for at, room_m in resting
            )
            if is_clear and can_drive(home, place := (float(places[best, 0]), float(places[best, 1]))):
                return _extended(
                    course, end, place, [(0, home_error_m), (distance_m, error_m), (2 * distance_m, error_m)]
                )
    return course


def _extended(course: Course, end: int, place: Point, errors: list[tuple[float, float]]) -> Course:
    dwell_s = [*course.dwell_s, *[0.0] * (len(course.points) - len(course.dwell_s))]
    home, length_m = course.points[end], float(course.along_m[-1])
    if end == 0:
        shifted = [(along_m + errors[-1][0], error_m) for along_m, error_m in course.errors]
        return Course([home, place, *course.points], course.speed_mps, [0.0, 0.0, *dwell_s], errors + shifted)
    shifted = [(along_m + length_m, error_m) for along_m, error_m in errors]
    return Course([*course.points, place, home], course.speed_mps, [*dwell_s, 0.0, 0.0], [*course.errors, *shifted])


def _explanation(lanes: dict[str, Lane], in_the_way: list[tuple[str, int]]) -> str:
    lines = ["the robots cannot take turns along these routes, and there is no room for them to stand aside:"]
    for name, end in in_the_way:
        x, y = lanes[name].middles[end]
        crossers = ", ".join(f"'{other}'" for other in _crossers(lanes, name, end))
        lines.append(f"  '{name}' stands at ({x:.2f}, {y:.2f}), on the route of {crossers}")
    return "\n".join(
        [*dict.fromkeys(lines), "Move those depots off the routes, or leave out robots that have no work."]
    )
