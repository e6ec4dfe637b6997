"""Moves on the routes: ruin and recreate, and 2-opt.

The ruin takes out adjacent strings of targets and the recreate is greedy insertion with blinks, in the manner of SISR
(slack induction by string removals).
"""

import math

from planner.search.edits import insert, open_trip, remove, reverse
from planner.search.landmarks import leg_surcharge
from planner.search.state import (
    EXCESS_COST_PER_M,
    JOURNAL,
    UNROUTED_TARGETS,
    SearchData,
    SearchState,
    below,
    kernel,
    push,
    time_cost,
    uniform,
)

_LONGEST_STRING = 8
_MOST_STRINGS = 3
"""These two keep a move local, so that its cost does not grow with the mission."""
_NEIGHBOURS_TRIED = 10
"""A granular neighbourhood: a target is tried only beside its nearest, where a good place nearly always is."""
_NEW_TRIP_RATE = 0.05
"""How often a new trip is forced. Low, because most such moves are rejected."""
_SKIP_RATE = 0.3
"""How often a ruin passes over a neighbour, so that the same centre gives different strings."""
_MOST_LANDMARK_WEIGHT = 1.2
"""A leg's cost in landmarks is only a guess, so each recreate weighs it by a random factor up to this."""
_WHOLE_TRIP_REVERSAL_RATE = 0.2
"""With a narrow view a trip needs other landmarks when driven backwards, and no small move leads there."""
_BLINK_RATE = 0.01
"""How often a place is passed over, so that the greedy choice is not always the same."""


@kernel
def ruin(data: SearchData, state: SearchState, centre: int) -> None:
    """Take out a few strings of consecutive targets near a target."""
    stop_count = len(data.distance_m)
    strings = 1 + below(state, _MOST_STRINGS)
    longest = 1 + below(state, _LONGEST_STRING)
    for rank in range(data.nearest.shape[1]):
        node = data.nearest[centre, rank]
        if state.trip_of[node] < 0 or (rank and uniform(state) < _SKIP_RATE):
            continue
        length = 1 + below(state, longest)
        for _ in range(below(state, length)):
            if state.before[node] < stop_count:
                node = state.before[node]
        for _ in range(length):
            if node >= stop_count:
                break
            following = state.after[node]
            remove(data, state, node)
            push(state, state.unrouted_targets, UNROUTED_TARGETS, node)
            node = following
        strings -= 1
        if not strings:
            break


@kernel
def recreate(data: SearchData, state: SearchState) -> None:
    """Put each unrouted target, in random order, where it adds least."""
    landmark_weight = _MOST_LANDMARK_WEIGHT * uniform(state)
    # A new trip may pay off only once others have joined it, so now and then the first target has to open one.
    new_trip = state.counts[JOURNAL] > 0 and uniform(state) < _NEW_TRIP_RATE
    while state.counts[UNROUTED_TARGETS]:
        entry = below(state, state.counts[UNROUTED_TARGETS])
        target = state.unrouted_targets[entry]
        state.counts[UNROUTED_TARGETS] -= 1
        state.unrouted_targets[entry] = state.unrouted_targets[state.counts[UNROUTED_TARGETS]]
        _insert_cheapest(data, state, target, landmark_weight, new_trip)
        new_trip = False


@kernel
def _insert_cheapest(data: SearchData, state: SearchState, target: int, landmark_weight: float, new_trip: bool) -> None:
    best_cost, best_previous, best_robot = math.inf, -1, -1
    tried = 0
    for rank in range(data.nearest.shape[1]):
        node = data.nearest[target, rank]
        if state.trip_of[node] < 0 or not data.may_serve[state.stop_of[state.trip_of[node]], target]:
            continue
        robot = state.stop_of[state.trip_of[node]]
        for side in range(2):
            previous = state.before[node] if side else node
            cost = _detour_cost(data, state, robot, previous, target, landmark_weight, best_cost)
            if cost < best_cost and (best_previous < 0 or uniform(state) > _BLINK_RATE):
                best_cost, best_previous = cost, previous
        tried += 1
        # Look further while every place so far breaks a rule.
        if tried >= _NEIGHBOURS_TRIED * (1 if best_cost < data.fault_cost / 2 else 4):
            break
    if new_trip:
        best_cost = math.inf
    for robot in range(len(data.max_trips)):
        if state.trip_count[robot] < data.max_trips[robot] and data.may_serve[robot, target]:
            cost = _detour_cost(data, state, robot, -1, target, landmark_weight, best_cost)
            if cost < best_cost:
                best_cost, best_robot = cost, robot
    insert(data, state, target, best_previous if best_robot < 0 else open_trip(state, best_robot))


@kernel
def _detour_cost(
    data: SearchData, state: SearchState, robot: int, previous: int, target: int, landmark_weight: float, to_beat: float
) -> float:
    """Of putting a target after a node, or on a new trip if that is -1. It may stop early once it cannot win."""
    tail = head = robot
    if previous >= 0:
        tail, head = state.stop_of[previous], state.stop_of[state.after[previous]]
    cost = float(data.distance_m[tail, target] + data.distance_m[target, head] - data.distance_m[tail, head])
    if data.has_limits:
        excess_m = (state.trip_m[state.trip_of[previous]] if previous >= 0 else 0.0) + cost - data.max_trip_m[robot]
        busy_s = state.busy_s[robot] + cost * data.pace_s_per_m[robot] + data.dwell_s[target]
        cost += time_cost(data, robot, busy_s) - time_cost(data, robot, state.busy_s[robot])
        if excess_m > 0:
            cost += data.fault_cost + excess_m * EXCESS_COST_PER_M
    if not data.in_view:
        return cost
    camera = data.camera_of_robot[robot]
    if tail != head:
        cost -= leg_surcharge(data, state, data.leg_index[camera, tail, head], landmark_weight)
    if cost < to_beat:
        cost += leg_surcharge(data, state, data.leg_index[camera, tail, target], landmark_weight)
    if cost < to_beat:
        cost += leg_surcharge(data, state, data.leg_index[camera, target, head], landmark_weight)
    return cost


@kernel
def two_opt(data: SearchData, state: SearchState, target: int, allowance_m: float) -> bool:
    """Join a target to a near one of its trip by reversing what lies between, if that adds little enough."""
    trip, forwards = state.trip_of[target], uniform(state) < 0.5
    one = target if forwards else state.before[target]
    if data.is_directed[state.stop_of[trip]] and uniform(state) < _WHOLE_TRIP_REVERSAL_RATE:
        reverse(data, state, state.after[trip], state.before[trip])
        return True
    for _ in range(_NEIGHBOURS_TRIED):
        near = data.nearest[target, below(state, min(_NEIGHBOURS_TRIED + 2, data.nearest.shape[1]))]
        other = near if forwards else state.before[near]
        if state.trip_of[near] != trip or other == one or state.after[one] == other or state.after[other] == one:
            continue
        a, b = state.stop_of[one], state.stop_of[state.after[one]]
        c, d = state.stop_of[other], state.stop_of[state.after[other]]
        distance_m = data.distance_m
        if distance_m[a, c] + distance_m[b, d] - distance_m[a, b] - distance_m[c, d] < allowance_m:
            node = state.after[one]
            while node != trip and node != other:
                node = state.after[node]
            if node == trip:
                one, other = other, one
            reverse(data, state, state.after[one], other)
            return True
    return False
