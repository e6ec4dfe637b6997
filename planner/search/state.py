"""The search's working plan, and the few reversible edits that every move is made of.

The functions marked `@kernel` run as plain Python, or compiled by numba, with the same results. They keep to
numba's subset of Python and allocate nothing.

A trip is a ring of nodes. Node numbers below the stop count are targets; each of the others heads one trip and stands
for its robot's depot.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from planner.geometry.legs import UNKNOWN, UNUSABLE

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: list[Callable[..., Any]] = []


def kernel(function: _Function) -> _Function:
    KERNELS.append(function)
    return function


class Ragged(NamedTuple):
    """List i is items[start[i] : start[i + 1]]."""

    start: Array
    items: Array


class Terrain(NamedTuple):
    """What does not change while the search runs."""

    distance_m: Array
    nearest: Array
    leg_index: Array
    camera_of_robot: Array
    is_directed: Array
    may_serve: Array
    max_trips: Array
    max_trip_m: Array
    pace_s_per_m: Array
    dwell_s: Array
    site_cost: Array
    windows_of_leg: Ragged
    too_close_to_leg: Ragged
    sites_of_window: Ragged
    windows_of_site: Ragged
    in_view: int
    usual_site_cost: float
    unknown_leg_cost: float
    fault_cost: float
    has_limits: bool
    """Whether trips' lengths or robots' times matter at all."""
    deadline_s: float
    usual_makespan_s: float
    """0 unless the makespan is the objective."""


class State(NamedTuple):
    after: Array
    before: Array
    trip_of: Array
    """The node that heads a node's trip; -1 if it is in none."""
    stop_of: Array
    trip_count: Array
    trip_m: Array
    busy_s: Array
    spare_trips: Array
    placed: Array
    placed_in_window: Array
    legs_using_window: Array
    legs_blocking_site: Array
    counts: Array
    totals: Array
    journal: Array
    touched_legs: Array
    loose_targets: Array
    needy_windows: Array
    window_listed: Array
    doubtful_sites: Array
    site_listed: Array
    site_gain: Array


# Positions in `counts`. The first six are the lengths of the lists of the same names.
SPARE_TRIPS, JOURNAL, TOUCHED_LEGS, LOOSE_TARGETS, NEEDY_WINDOWS, DOUBTFUL_SITES = range(6)
UNKNOWN_LEGS, UNUSABLE_LEGS, MISSING_LANDMARKS, LONG_TRIPS, RANDOM = range(6, 11)
COUNT_FIELDS = 11
# Positions in `totals`.
TRAVEL_M, SITE_COST, EXCESS_M = range(3)
TOTAL_FIELDS = 3

EXCESS_COST_PER_M = 30.0
TIME_WEIGHT = 4.0
"""What a metre adds to the time cost of a robot that takes the usual makespan."""

_INSERTED, _REMOVED, _OPENED, _CLOSED, _REVERSED, _TOGGLED = range(6)


@kernel
def uniform(state: State) -> float:
    """In (0, 1), from a xorshift generator, so that both ways of running draw the same numbers."""
    bits = int(state.counts[RANDOM])
    bits ^= (bits << 13) & 0xFFFFFFFF
    bits ^= bits >> 17
    bits ^= (bits << 5) & 0xFFFFFFFF
    state.counts[RANDOM] = bits
    return bits / 4294967296.0


@kernel
def below(state: State, limit: int) -> int:
    return int(uniform(state) * limit)


@kernel
def push(state: State, items: Array, length_field: int, item: int) -> None:
    items[state.counts[length_field]] = item
    state.counts[length_field] += 1


@kernel
def route_cost(terrain: Terrain, state: State) -> float:
    doubt = state.counts[UNKNOWN_LEGS] * terrain.unknown_leg_cost + state.counts[UNUSABLE_LEGS] * terrain.fault_cost
    if terrain.has_limits:
        doubt += state.counts[LONG_TRIPS] * terrain.fault_cost + state.totals[EXCESS_M] * EXCESS_COST_PER_M
        for robot in range(len(state.busy_s)):
            doubt += time_cost(terrain, robot, state.busy_s[robot])
    return float(state.totals[TRAVEL_M] + doubt)


@kernel
def time_cost(terrain: Terrain, robot: int, busy_s: float) -> float:
    """A steep, smooth price on each robot's time. The makespan itself would guide only the slowest robot."""
    if busy_s > terrain.deadline_s:
        return float(
            terrain.fault_cost + (busy_s - terrain.deadline_s) / terrain.pace_s_per_m[robot] * EXCESS_COST_PER_M
        )
    if not terrain.usual_makespan_s:
        return 0.0
    power = busy_s / terrain.usual_makespan_s
    for _ in range(3):
        power *= power
    return float(TIME_WEIGHT * power / 8 * terrain.usual_makespan_s / terrain.pace_s_per_m[robot])


@kernel
def makespan_s(state: State) -> float:
    longest_s = 0.0
    for robot in range(len(state.busy_s)):
        longest_s = max(longest_s, state.busy_s[robot])
    return longest_s


@kernel
def landmark_cost(terrain: Terrain, state: State) -> float:
    return float(state.totals[SITE_COST] + state.counts[MISSING_LANDMARKS] * terrain.fault_cost)


@kernel
def is_valid(terrain: Terrain, state: State) -> bool:
    if terrain.has_limits and (state.counts[LONG_TRIPS] or makespan_s(state) > terrain.deadline_s):
        return False
    return bool(state.counts[UNKNOWN_LEGS] + state.counts[UNUSABLE_LEGS] + state.counts[MISSING_LANDMARKS] == 0)


@kernel
def leg_after(terrain: Terrain, state: State, node: int) -> int:
    camera = terrain.camera_of_robot[state.stop_of[state.trip_of[node]]]
    return int(terrain.leg_index[camera, state.stop_of[node], state.stop_of[state.after[node]]])


@kernel
def _count_leg(terrain: Terrain, state: State, node: int, sign: int) -> None:
    """Add the leg that leaves a node to the totals, or take it off."""
    if state.after[node] == node:
        return
    length_m = sign * terrain.distance_m[state.stop_of[node], state.stop_of[state.after[node]]]
    state.totals[TRAVEL_M] += length_m
    if terrain.has_limits:
        trip = state.trip_of[node]
        robot = state.stop_of[trip]
        state.busy_s[robot] += length_m * terrain.pace_s_per_m[robot] + sign * terrain.dwell_s[state.stop_of[node]]
        old_excess_m = max(0.0, state.trip_m[trip] - terrain.max_trip_m[robot])
        state.trip_m[trip] += length_m
        excess_m = max(0.0, state.trip_m[trip] - terrain.max_trip_m[robot])
        state.totals[EXCESS_M] += excess_m - old_excess_m
        state.counts[LONG_TRIPS] += int(excess_m > 0) - int(old_excess_m > 0)
    leg = leg_after(terrain, state, node)
    if leg == UNKNOWN:
        state.counts[UNKNOWN_LEGS] += sign
    elif leg == UNUSABLE:
        state.counts[UNUSABLE_LEGS] += sign
    elif leg > 0:
        if state.counts[TOUCHED_LEGS] < len(state.touched_legs):
            push(state, state.touched_legs, TOUCHED_LEGS, leg)
        for at in range(terrain.windows_of_leg.start[leg], terrain.windows_of_leg.start[leg + 1]):
            window = terrain.windows_of_leg.items[at]
            state.legs_using_window[window] += sign
            if state.legs_using_window[window] == (1 if sign > 0 else 0):
                state.counts[MISSING_LANDMARKS] += sign * max(0, terrain.in_view - state.placed_in_window[window])
        for at in range(terrain.too_close_to_leg.start[leg], terrain.too_close_to_leg.start[leg + 1]):
            state.legs_blocking_site[terrain.too_close_to_leg.items[at]] += sign


@kernel
def _note(state: State, edit: int, first: int, second: int) -> None:
    entry = state.counts[JOURNAL]
    state.journal[entry, 0], state.journal[entry, 1], state.journal[entry, 2] = edit, first, second
    state.counts[JOURNAL] += 1


@kernel
def _splice(terrain: Terrain, state: State, target: int, previous: int, sign: int) -> None:
    """Put a target in after a node, or take it out from there."""
    _count_leg(terrain, state, previous, -1)
    if sign > 0:
        following = state.after[previous]
        state.after[previous] = state.before[following] = target
        state.before[target], state.after[target], state.trip_of[target] = previous, following, state.trip_of[previous]
    _count_leg(terrain, state, target, sign)
    if sign < 0:
        following = state.after[target]
        state.after[previous], state.before[following], state.trip_of[target] = following, previous, -1
    _count_leg(terrain, state, previous, 1)


@kernel
def _open(state: State, robot: int) -> int:
    state.counts[SPARE_TRIPS] -= 1
    trip = int(state.spare_trips[state.counts[SPARE_TRIPS]])
    state.after[trip] = state.before[trip] = state.trip_of[trip] = trip
    state.stop_of[trip], state.trip_m[trip] = robot, 0.0
    state.trip_count[robot] += 1
    return trip


@kernel
def _close(state: State, trip: int) -> None:
    state.trip_count[state.stop_of[trip]] -= 1
    state.trip_of[trip] = -1
    push(state, state.spare_trips, SPARE_TRIPS, trip)


@kernel
def _flip(terrain: Terrain, state: State, first: int, last: int) -> None:
    previous, following = state.before[first], state.after[last]
    directed = terrain.is_directed[state.stop_of[state.trip_of[first]]]
    _count_leg(terrain, state, previous, -1)
    _count_leg(terrain, state, last, -1)
    node, behind = first, following
    while behind != last:
        ahead = state.after[node]
        if directed and node != last:
            _count_leg(terrain, state, node, -1)
        state.after[node], state.before[behind] = behind, node
        if directed or node == first:
            _count_leg(terrain, state, node, 1)
        node, behind = ahead, node
    state.after[previous], state.before[last] = last, previous
    _count_leg(terrain, state, previous, 1)


@kernel
def _switch(terrain: Terrain, state: State, site: int) -> None:
    sign = -1 if state.placed[site] else 1
    state.placed[site] = sign > 0
    state.totals[SITE_COST] += sign * terrain.site_cost[site]
    for at in range(terrain.windows_of_site.start[site], terrain.windows_of_site.start[site + 1]):
        window = terrain.windows_of_site.items[at]
        state.placed_in_window[window] += sign
        if state.legs_using_window[window] and state.placed_in_window[window] + (sign < 0) <= terrain.in_view:
            state.counts[MISSING_LANDMARKS] -= sign


@kernel
def insert(terrain: Terrain, state: State, target: int, previous: int) -> None:
    _note(state, _INSERTED, target, previous)
    _splice(terrain, state, target, previous, 1)


@kernel
def remove(terrain: Terrain, state: State, target: int) -> None:
    previous = state.before[target]
    _note(state, _REMOVED, target, previous)
    _splice(terrain, state, target, previous, -1)
    if state.after[previous] == previous:
        _note(state, _CLOSED, previous, state.stop_of[previous])
        _close(state, previous)


@kernel
def open_trip(state: State, robot: int) -> int:
    trip = _open(state, robot)
    _note(state, _OPENED, trip, robot)
    return trip


@kernel
def reverse(terrain: Terrain, state: State, first: int, last: int) -> None:
    """Drive the targets from `first` to `last` the other way."""
    _note(state, _REVERSED, first, last)
    _flip(terrain, state, first, last)


@kernel
def toggle(terrain: Terrain, state: State, site: int) -> None:
    _note(state, _TOGGLED, site, 0)
    _switch(terrain, state, site)


@kernel
def settle(terrain: Terrain, state: State, keep: bool) -> None:
    """End a move, keeping its edits or undoing them."""
    for entry in range(-1 if keep else state.counts[JOURNAL] - 1, -1, -1):
        edit, first, second = state.journal[entry, 0], state.journal[entry, 1], state.journal[entry, 2]
        if edit <= _REMOVED:
            _splice(terrain, state, first, second, -1 if edit == _INSERTED else 1)
        elif edit == _OPENED:
            _close(state, first)
        elif edit == _CLOSED:
            _open(state, second)
        elif edit == _REVERSED:
            _flip(terrain, state, second, first)
        else:
            _switch(terrain, state, first)
    for at in range(state.counts[NEEDY_WINDOWS]):
        state.window_listed[state.needy_windows[at]] = False
    state.counts[JOURNAL] = state.counts[TOUCHED_LEGS] = state.counts[NEEDY_WINDOWS] = 0
