"""Shares the open targets among the robots that carry on."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress, count, pairwise
from typing import NamedTuple

import numpy as np

from pilotage.errors import InputError
from pilotage.geometry import Pose
from pilotage.mission import Target
from pilotage.plan import Plan, Route
from planner.budget import Budget
from planner.geometry.free_space import FreeSpace, Margins, Obstacle
from planner.problem import planning_camera
from planner.replan.roadmap import Roadmap
from planner.replan.shortest_paths import ShortestPaths
from planner.replan.tours import Stop, Tour

_IMPROVING_ROUNDS = 3
"""A fixed number, so that the answer does not depend on the clock unless the time limit is reached."""
_TOTAL_TIME_WEIGHT = 0.3
"""Beside the makespan, so that the robots that finish early do not wander."""
_BLOCKED = "blocked: it is under or too near a robot that cannot move"
_UNMARKED = "too few markers: on the way there or on, the error would pass its limit or the room that there is"
_CAREFUL_TRIES = 4
"""So often, only the last target before a fault is given up. After that all before it are, so that the wait ends."""


class Replan(NamedTuple):
    routes: dict[str, Route]
    """For each robot, from where it stands to its depot, or as near to that as it can get."""
    unserved: dict[str, str]
    """The reason for each open target that is on no route."""


def replan(
    plan: Plan,
    *,
    positions: Mapping[str, Pose],
    remaining: Mapping[str, Route],
    open_targets: Sequence[str],
    obstacles: Sequence[Obstacle] = (),
    time_limit_s: float = 2.0,
) -> Replan:
    """New routes for the robots in `positions`. With no open targets they are the paths home.

    `open_targets` is all that is still to be served, these robots' own targets included. `remaining` is what each had
    left to drive. An obstacle's radius is all that it may fill; the passing robot's own room is added here.
    The time limit cuts short only the improving, so a first answer is always given. In format 2 the routes have looks
    and a predicted error, and a robot takes over a target only if that error keeps the plan's rules.
    """
    _check(plan, positions, open_targets, obstacles)
    budget, wanted = Budget(time_limit_s), set(open_targets)
    found = _share(plan, positions, remaining, wanted, obstacles, budget)
    if not plan.mission.needs_room:
        return found
    from planner.replan.looks import with_looks  # It loads the compiled kernels.

    refused: dict[str, str] = {}
    for tries in count(1):
        looked, unsafe = with_looks(plan, found.routes, remaining), set[str]()
        for name, (route, first_fault) in looked.items():
            # A robot must drive its own targets and its way home in any case, but need not take on others.
            own = remaining[name].targets if name in remaining else ()
            taken = [
                (n, at.target)
                for n, at in enumerate(route.waypoints)
                if at.target and not at.passing and at.target not in own
            ]
            if taken and first_fault is not None:
                served = [n for n, at in enumerate(route.waypoints) if at.target and not at.passing and n > first_fault]
                blamed = [target for n, target in taken if n <= min(served, default=len(route.waypoints))]
                unsafe.update(blamed[-1:] if tries < _CAREFUL_TRIES else blamed)
        if not unsafe:
            break
        refused |= dict.fromkeys(sorted(unsafe), _UNMARKED)
        found = _share(plan, positions, remaining, wanted - set(refused), obstacles, budget)
    return Replan({name: route for name, (route, _) in looked.items()}, found.unserved | refused)


def _share(
    plan: Plan,
    positions: Mapping[str, Pose],
    remaining: Mapping[str, Route],
    wanted: set[str],
    obstacles: Sequence[Obstacle],
    budget: Budget,
) -> Replan:
    mission = plan.mission
    targets = [target for target in mission.targets if target.name in wanted]
    robots = [robot for robot in mission.fleet if robot.name in positions]
    if not robots:
        return Replan({}, {target.name: "not allowed: no robot is left" for target in targets})

    starts = {robot.name: (positions[robot.name].x, positions[robot.name].y) for robot in robots}
    places = [(robot.x, robot.y) for robot in robots] + [(target.x, target.y) for target in targets]
    platforms = {robot.platform.radius_m: robot.platform for robot in robots}
    spaces = {size: FreeSpace(plan, p, obstacles, Margins.for_replanning(mission)) for size, p in platforms.items()}
    kinds = {robot.name: (robot.platform.radius_m, planning_camera(mission, robot)) for robot in robots}
    roadmaps = {
        size: Roadmap(plan, space, [starts[r.name] for r in robots if r.platform.radius_m == size], places)
        for size, space in spaces.items()
    }
    paths = {(size, camera): ShortestPaths(plan, roadmaps[size], camera) for size, camera in set(kinds.values())}
    tours = [Tour(plan, r, paths[kinds[r.name]], starts[r.name], remaining.get(r.name)) for r in robots]

    spare_m = spaces[min(spaces)].obstacles.spare_m(np.array([(t.x, t.y) for t in targets]).reshape(-1, 2))
    blocked = list(compress(targets, spare_m < 0))
    waiting = {target.name: target for target in targets if target not in blocked}
    for tour in tours:
        _keep_own(tour, remaining.get(tour.robot.name), waiting)
    # In the planned order, each target tends to join the one before by a covered leg.
    order = {name: place for place, name in enumerate(name for route in plan.routes for name in route.targets)}
    sharing = _Sharing(tours, by_makespan=mission.objective == "makespan")
    left = sharing.place_all(sorted(waiting.values(), key=lambda target: order.get(target.name, 0)))
    sharing.improve(budget)
    left = sharing.place_all(left)
    return Replan(
        {tour.robot.name: tour.route(mission.targets) for tour in tours},
        {t.name: _BLOCKED if t in blocked else _reason(t, tours) for t in targets if t in left or t in blocked},
    )


def _check(
    plan: Plan, positions: Mapping[str, Pose], open_targets: Sequence[str], obstacles: Sequence[Obstacle]
) -> None:
    for label, names, known in (
        ("robot", positions, plan.mission.robots),
        ("target", open_targets, plan.mission.targets),
    ):
        if unknown := set(names) - {item.name for item in known}:
            raise InputError(f"the mission has no {label} '{min(unknown)}'")
    for name, pose in positions.items():
        if not math.isfinite(pose.x + pose.y):
            raise InputError(f"the position of '{name}' is not finite")
    for obstacle in obstacles:
        if not math.isfinite(sum(obstacle)) or obstacle[2] < 0:
            raise InputError(f"an obstacle needs a finite place and a radius of 0 or more, not {obstacle}")


def _keep_own(tour: Tour, remaining: Route | None, waiting: dict[str, Target]) -> None:
    """Start from the order that the robot had, if that still keeps its limits."""
    stops = tour.stops[:1]
    for point in remaining.waypoints if remaining else ():
        target = None if point.passing else waiting.get(point.target or "")
        if target and (stop := tour.stop_at(target)) and stop not in stops:
            stops.append(stop)
        elif point.target is None and (point.x, point.y) == (tour.robot.x, tour.robot.y):
            stops.append(tour.home)
    stops = _tidied([*stops, tour.home])
    if tour.accepts(stops):
        tour.stops = stops
        for stop in stops:
            if stop.target:
                del waiting[stop.target.name]


def _tidied(stops: list[Stop]) -> list[Stop]:
    """Without the empty trips."""
    return stops[:2] + [stop for before, stop in pairwise(stops[1:]) if stop != before]


class _Sharing:
    """Cheapest insertion, then local search that relocates one target at a time."""

    def __init__(self, tours: list[Tour], *, by_makespan: bool) -> None:
        self._tours, self._by_makespan = tours, by_makespan

    def place_all(self, targets: list[Target]) -> list[Target]:
        """Returns those that found no place. One that is placed may open a path to another."""
        while len(left := [target for target in targets if not self._place(target)]) < len(targets):
            targets = left
        return left

    def improve(self, budget: Budget) -> None:
        for _ in range(_IMPROVING_ROUNDS):
            for target in [stop.target for tour in self._tours for stop in tour.stops if stop.target]:
                if budget.spent:
                    return
                tour = next(tour for tour in self._tours if any(stop.target is target for stop in tour.stops))
                before, cost = tour.stops, self._cost(self._times_s())
                tour.stops = _tidied([stop for stop in before if stop.target is not target])
                if not (tour.accepts(tour.stops) and self._place(target, below=cost - 1e-6)):
                    tour.stops = before

    def _place(self, target: Target, below: float = math.inf) -> bool:
        times_s, best = self._times_s(), None
        for number, tour in enumerate(self._tours):
            if stop := tour.stop_at(target):
                for stops in tour.with_stop(stop):
                    cost = self._cost([*times_s[:number], tour.time_s(stops), *times_s[number + 1 :]])
                    if cost >= below:
                        break
                    if tour.accepts(stops):
                        below, best = cost, (tour, stops)
        if best:
            best[0].stops = best[1]
        return best is not None

    def _times_s(self) -> list[float]:
        return [tour.time_s(tour.stops) for tour in self._tours]

    def _cost(self, times_s: list[float]) -> float:
        if self._by_makespan:
            return max(times_s) + _TOTAL_TIME_WEIGHT * sum(times_s)
        return sum(time_s * tour.robot.speed_mps for time_s, tour in zip(times_s, self._tours, strict=True))


def _reason(target: Target, tours: list[Tour]) -> str:
    if not (tours := [tour for tour in tours if tour.is_allowed(target)]):
        return f"not allowed: only {', '.join(target.robots or ())} may serve it"
    if not (reaching := [(tour, stop) for tour in tours if (stop := tour.stop_at(target))]):
        return "no room: no way to it is clear of walls, posts and robots that cannot move"
    for tour, stop in reaching:
        for stops in tour.with_stop(stop):
            if not tour.is_too_blind(stops):
                return f"too far: it would take {tour.robot.name} over its {tour.broken_limit(stops)}"
    return (
        f"too long blind: no way was found with under {tours[0].blind_limit_m:g} m at a stretch out of sight of markers"
    )
