"""Moves on the routes: take strings of targets out and put them back greedily, or reverse part of a trip."""

import math

from planner.search.landmarks import leg_surcharge
from planner.search.state import (
    EXCESS_COST_PER_M,
    JOURNAL,
    LOOSE_TARGETS,
    State,
    Terrain,
    below,
    insert,
    kernel,
    open_trip,
    push,
    remove,
    reverse,
    time_cost,
    uniform,
)

_LONGEST_STRING = 8
_MOST_STRINGS = 3
_NEIGHBOURS_TRIED = 10
_NEW_TRIP_RATE = 0.05
_BLINK_RATE = 0.01
"""How often a place is passed over, so that the greedy choice is not always the same."""


@kernel
def ruin(terrain: Terrain, state: State, centre: int) -> None:
    """Take out a few strings of consecutive targets near a target."""
    stop_count = len(terrain.distance_m)
    strings = 1 + below(state, _MOST_STRINGS)
    longest = 1 + below(state, _LONGEST_STRING)
    for rank in range(terrain.nearest.shape[1]):
        node = terrain.nearest[centre, rank]
        if state.trip_of[node] < 0 or (rank and uniform(state) < 0.3):
            continue
        length = 1 + below(state, longest)
        for _ in range(below(state, length)):
            if state.before[node] < stop_count:
                node = state.before[node]
        for _ in range(length):
            if node >= stop_count:
                break
            following = state.after[node]
            remove(terrain, state, node)
            push(state, state.loose_targets, LOOSE_TARGETS, node)
            node = following
        strings -= 1
        if not strings:
            break


@kernel
def recreate(terrain: Terrain, state: State) -> None:
    """Put each loose target, in random order, where it adds least."""
    thrift = 1.2 * uniform(state)
    # A new trip may pay off only once others have joined it, so now and then the first target has to open one.
    new_trip = state.counts[JOURNAL] > 0 and uniform(state) < _NEW_TRIP_RATE
    while state.counts[LOOSE_TARGETS]:
        entry = below(state, state.counts[LOOSE_TARGETS])
        target = state.loose_targets[entry]
        state.counts[LOOSE_TARGETS] -= 1
        state.loose_targets[entry] = state.loose_targets[state.counts[LOOSE_TARGETS]]
        _insert_cheapest(terrain, state, target, thrift, new_trip)
        new_trip = False


@kernel
def _insert_cheapest(terrain: Terrain, state: State, target: int, thrift: float, new_trip: bool) -> None:
    best_cost, best_previous, best_robot = math.inf, -1, -1
    tried = 0
    for rank in range(terrain.nearest.shape[1]):
        node = terrain.nearest[target, rank]
        if state.trip_of[node] < 0 or not terrain.may_serve[state.stop_of[state.trip_of[node]], target]:
            continue
        robot = state.stop_of[state.trip_of[node]]
        for side in range(2):
            previous = state.before[node] if side else node
            cost = _detour_cost(terrain, state, robot, previous, target, thrift, best_cost)
            if cost < best_cost and (best_previous < 0 or uniform(state) > _BLINK_RATE):
                best_cost, best_previous = cost, previous
        tried += 1
        if tried >= _NEIGHBOURS_TRIED * (1 if best_cost < terrain.fault_cost / 2 else 4):
            break
    if new_trip:
        best_cost = math.inf
    for robot in range(len(terrain.max_trips)):
        if state.trip_count[robot] < terrain.max_trips[robot] and terrain.may_serve[robot, target]:
            cost = _detour_cost(terrain, state, robot, -1, target, thrift, best_cost)
            if cost < best_cost:
                best_cost, best_robot = cost, robot
    insert(terrain, state, target, best_previous if best_robot < 0 else open_trip(state, best_robot))


@kernel
def _detour_cost(
    terrain: Terrain, state: State, robot: int, previous: int, target: int, thrift: float, to_beat: float
) -> float:
    """Of putting a target after a node, or on a new trip if that is -1. It may stop early once it cannot win."""
    tail = head = robot
    if previous >= 0:
        tail, head = state.stop_of[previous], state.stop_of[state.after[previous]]
    cost = float(terrain.distance_m[tail, target] + terrain.distance_m[target, head] - terrain.distance_m[tail, head])
    if terrain.has_limits:
        excess_m = (state.trip_m[state.trip_of[previous]] if previous >= 0 else 0.0) + cost - terrain.max_trip_m[robot]
        busy_s = state.busy_s[robot] + cost * terrain.pace_s_per_m[robot] + terrain.dwell_s[target]
        cost += time_cost(terrain, robot, busy_s) - time_cost(terrain, robot, state.busy_s[robot])
        if excess_m > 0:
            cost += terrain.fault_cost + excess_m * EXCESS_COST_PER_M
    if not terrain.in_view:
        return cost
    camera = terrain.camera_of_robot[robot]
    if tail != head:
        cost -= leg_surcharge(terrain, state, terrain.leg_index[camera, tail, head], thrift)
    if cost < to_beat:
        cost += leg_surcharge(terrain, state, terrain.leg_index[camera, tail, target], thrift)
    if cost < to_beat:
        cost += leg_surcharge(terrain, state, terrain.leg_index[camera, target, head], thrift)
    return cost


@kernel
def uncross(terrain: Terrain, state: State, target: int, allowance_m: float) -> bool:
    """Join a target to a near one of its trip by reversing what lies between, if that adds little enough."""
    trip, forwards = state.trip_of[target], uniform(state) < 0.5
    one = target if forwards else state.before[target]
    if terrain.is_directed[state.stop_of[trip]] and uniform(state) < 0.2:
        reverse(terrain, state, state.after[trip], state.before[trip])
        return True
    for _ in range(_NEIGHBOURS_TRIED):
        near = terrain.nearest[target, below(state, min(_NEIGHBOURS_TRIED + 2, terrain.nearest.shape[1]))]
        other = near if forwards else state.before[near]
        if state.trip_of[near] != trip or other == one or state.after[one] == other or state.after[other] == one:
            continue
        a, b = state.stop_of[one], state.stop_of[state.after[one]]
        c, d = state.stop_of[other], state.stop_of[state.after[other]]
        distance_m = terrain.distance_m
        if distance_m[a, c] + distance_m[b, d] - distance_m[a, b] - distance_m[c, d] < allowance_m:
            node = state.after[one]
            while node != trip and node != other:
                node = state.after[node]
            if node == trip:
                one, other = other, one
            reverse(terrain, state, state.after[one], other)
            return True
    return False
