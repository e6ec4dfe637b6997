"""One robot's new order of stops, and the limits that it must keep."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pilotage.geometry import Point
from pilotage.mission import Robot, Target
from pilotage.plan import Plan, Route, Waypoint
from planner.replan.shortest_paths import ShortestPaths

BLIND_LIMIT_M = 4.0
"""The longest blind distance tried in simulation at which every run stayed within 15 cm."""

_AT_DEPOT_M = 0.15
"""Within the error of putting a robot down, so it counts as home."""
_NEAR_DEPOT_M = 1.5
"""Far enough to park beside a robot that is stuck on the depot."""
_PARKING_GAP_M = 0.444
"""Between a parked body and one at another depot, for the position errors of both. Two Kobukis park 0.8 m apart."""
_ROUNDING_M = 1e-6
_PLACES_TRIED = 12
"""Checking an order's limits is slow, so only the cheapest places to insert a stop are tried."""


class Stop(NamedTuple):
    node: int
    target: Target | None = None


class Tour:
    """`stops` begins where the robot stands, and ends at `home`."""

    def __init__(
        self, plan: Plan, robot: Robot, paths: ShortestPaths, position: Point, remaining: Route | None
    ) -> None:
        self.robot, self.paths = robot, paths
        self.blind_limit_m = max(BLIND_LIMIT_M, plan.mission.localization.max_blind_m)
        if plan.mission.needs_room:  # The predicted error is the test.
            self.blind_limit_m = math.inf
        start = Stop(paths.roadmap.node_at[position])
        self.home = Stop(self._nearest_to_depot(plan, start.node))
        self.stops = [start, self.home]
        self._homeward_blind_m = paths.longest_blind_m([start.node, self.home.node])
        self._is_home = math.dist(position, (robot.x, robot.y)) <= _AT_DEPOT_M
        self._trips_done, trip_m = _driven(plan, robot, remaining)
        self._trip_m = max(trip_m, math.dist(position, (robot.x, robot.y)))
        if self._is_home:
            self._trips_done, self._trip_m = self._trips_done + (trip_m > 2 * _AT_DEPOT_M), 0.0

    def _nearest_to_depot(self, plan: Plan, start: int) -> int:
        xy = self.paths.roadmap.xy
        away_m = np.hypot(*(xy - (self.robot.x, self.robot.y)).T)
        usable = np.isfinite(self.paths.prices_from(start))
        for other in plan.mission.fleet:
            if other.name != self.robot.name:
                apart_m = self.robot.platform.radius_m + other.platform.radius_m + _PARKING_GAP_M
                usable &= (np.hypot(*(xy - (other.x, other.y)).T) >= apart_m) | (away_m == 0)
        # The start may be too near an obstacle to come back to, so it is the end only if there is no other.
        usable[start] = start in self.paths.roadmap.heads
        for node in np.flatnonzero(usable)[np.argsort(away_m[usable], kind="stable")].tolist():
            # Only the depot, or a place beside it, is worth a long blind drive.
            if away_m[node] <= _NEAR_DEPOT_M or self.paths.longest_blind_m([start, node]) <= self.blind_limit_m:
                return int(node)
        return start

    def is_allowed(self, target: Target) -> bool:
        return target.robots is None or self.robot.name in target.robots

    def stop_at(self, target: Target) -> Stop | None:
        """None unless this robot may serve the target, and can get there and then home."""
        node = self.paths.roadmap.node_at.get((target.x, target.y))
        if node is None or not self.is_allowed(target):
            return None
        can_reach = math.isfinite(self._price(self.stops[0].node, node) + self._price(node, self.home.node))
        return Stop(node, target) if can_reach else None

    def time_s(self, stops: Sequence[Stop]) -> float:
        """With the prices of corners, blindness and tight places counted as metres."""
        price_m = sum(self._price(tail.node, head.node) for tail, head in pairwise(stops))
        return price_m / self.robot.speed_mps + sum(stop.target.dwell_s for stop in stops if stop.target)

    def with_stop(self, new: Stop) -> Iterator[list[Stop]]:
        """The likeliest orders with one more stop, cheapest first; then with a trip of its own."""
        stops = self.stops
        extra = [
            self._price(tail.node, new.node) + self._price(new.node, head.node) - self._price(tail.node, head.node)
            for tail, head in pairwise(stops)
        ]
        for gap in np.argsort(extra, kind="stable")[:_PLACES_TRIED].tolist():
            if math.isfinite(extra[gap]):
                yield [*stops[: gap + 1], new, *stops[gap + 1 :]]
        yield [*stops, new, self.home]

    def is_too_blind(self, stops: Sequence[Stop]) -> bool:
        """The last leg may be as blind as going straight home, which the robot would have to do anyway."""
        nodes = [stop.node for stop in stops]
        blind_m = self.paths.longest_blind_m(nodes)
        if blind_m > max(self.blind_limit_m, self._homeward_blind_m + _ROUNDING_M):
            return True
        return blind_m > self.blind_limit_m and self.paths.longest_blind_m(nodes[:-1]) > self.blind_limit_m

    def broken_limit(self, stops: Sequence[Stop]) -> str | None:
        """The name of a limit on trips that this order would break."""
        robot, roadmap = self.robot, self.paths.roadmap
        if robot.max_trips is None and robot.max_trip_m is None:
            return None
        depot = roadmap.node_at.get((robot.x, robot.y))
        trips_m = [self._trip_m]
        for tail, head in pairwise(stops):
            for run in self.paths.runs(tail.node, head.node):
                trips_m[-1] += roadmap.length_m[run]
                if roadmap.heads[run] == depot:
                    trips_m.append(0.0)
        trips = self._trips_done + sum(trip_m > _AT_DEPOT_M for trip_m in trips_m)
        if robot.max_trips is not None and trips > robot.max_trips:
            return "max_trips"
        return "max_trip_m" if max(trips_m) > (robot.max_trip_m or math.inf) + _ROUNDING_M else None

    def accepts(self, stops: Sequence[Stop]) -> bool:
        return math.isfinite(self.time_s(stops)) and not self.is_too_blind(stops) and not self.broken_limit(stops)

    def route(self, targets: Sequence[Target]) -> Route:
        roadmap = self.paths.roadmap
        names = {(target.x, target.y): target.name for target in targets if self.is_allowed(target)}
        x, y = roadmap.xy[self.stops[0].node].tolist()
        points = [Waypoint(x=x, y=y)]
        stays = self._is_home and not any(stop.target for stop in self.stops)
        for tail, head in () if stays else pairwise(self.stops):
            for run in self.paths.runs(tail.node, head.node):
                x, y = roadmap.xy[roadmap.heads[run]].tolist()
                name = names.get((x, y)) if roadmap.heads[run] != head.node else None
                if len(points) > 1 and self._is_needless(points[-2], points[-1], (x, y)):
                    points.pop()
                points.append(Waypoint(x=x, y=y, target=name, passing=True if name else None))
            if head.target:
                if head.node != tail.node:
                    points.pop()
                points.append(Waypoint(x=x, y=y, target=head.target.name))
        return Route(robot=self.robot.name, waypoints=tuple(points))

    def _is_needless(self, before: Waypoint, point: Waypoint, after: Point) -> bool:
        first, middle = (before.x, before.y), (point.x, point.y)
        is_straight = math.dist(first, middle) + math.dist(middle, after) - math.dist(first, after) < 1e-12
        return is_straight and point.target is None and middle != (self.robot.x, self.robot.y)

    def _price(self, tail: int, head: int) -> float:
        return float(self.paths.prices_from(tail)[head])


def _driven(plan: Plan, robot: Robot, remaining: Route | None) -> tuple[int, float]:
    """The trips that it has finished and the metres of this one, if it kept to the plan until `remaining` was left."""
    route = next((route for route in plan.routes if route.robot == robot.name), None)
    if route is None:
        return 0, 0.0
    left_m = route.length_m - (remaining.length_m if remaining else 0.0)
    trips, trip_m = 0, 0.0
    for start, end in pairwise(route.waypoints):
        run_m = math.hypot(end.x - start.x, end.y - start.y)
        if run_m > left_m + _ROUNDING_M:
            return trips, trip_m + max(left_m, 0.0)
        left_m, trip_m = left_m - run_m, trip_m + run_m
        if trip_m and end.target is None and (end.x, end.y) == (robot.x, robot.y):
            trips, trip_m = trips + 1, 0.0
    return trips, trip_m
