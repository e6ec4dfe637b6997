"""A move of any size: close part of a trip into a loop, open that loop elsewhere, and graft it on where it adds least.

So trips merge, split and change depots, and long stretches change places. Ruin and recreate cannot do these, since
every way there by small steps is far uphill, and without them the first plan's division into trips would be final.
"""

from planner.search.edits import insert, open_trip, remove
from planner.search.state import SearchData, SearchState, below, kernel, uniform

_NEIGHBOURS_TRIED = 6
_WHOLE_TRIP_RATE = 0.15
_BLINK_RATE = 0.2
"""How often a place is passed over, so that the same loop is not always grafted in the same way."""


@kernel
def regraft(data: SearchData, state: SearchState, target: int, allowance_m: float) -> bool:
    """Move a loop that holds a target, if that adds little enough travel."""
    first, last = _loop_ends(data, state, target)
    if first < 0:
        return False
    distance_m, tail, head = data.distance_m, state.stop_of[state.before[first]], state.stop_of[state.after[last]]
    closing_m = distance_m[tail, head] + distance_m[last, first] - distance_m[tail, first] - distance_m[last, head]
    size, node = 0, first
    while node != state.after[last]:
        state.loop[size], state.in_loop[node] = node, True
        size, node = size + 1, state.after[node]
    start, step, previous, robot = _cheapest_graft(data, state, size, allowance_m - closing_m)
    is_possible = robot >= 0
    for position in range(size):
        state.in_loop[state.loop[position]] = False
        is_possible = is_possible and bool(data.may_serve[robot, state.loop[position]])
    if not is_possible:
        return False
    for position in range(size):
        remove(data, state, state.loop[position])
    if previous < 0:
        previous = open_trip(state, robot)
    for position in range(size):
        node = state.loop[(start + step * position) % size]
        insert(data, state, node, previous)
        previous = node
    return True


@kernel
def _loop_ends(data: SearchData, state: SearchState, target: int) -> tuple[int, int]:
    """The target's whole trip, or the stretch between it and a near target of that trip; -1 if there is none."""
    trip = state.trip_of[target]
    if uniform(state) < _WHOLE_TRIP_RATE:
        return int(state.after[trip]), int(state.before[trip])
    near = int(data.nearest[target, below(state, min(_NEIGHBOURS_TRIED + 1, data.nearest.shape[1]))])
    if state.trip_of[near] != trip:
        return -1, -1
    node = target
    while node != trip and node != near:
        node = state.after[node]
    return (target, near) if node == near else (near, target)


@kernel
def _cheapest_graft(data: SearchData, state: SearchState, size: int, best_m: float) -> tuple[int, int, int, int]:
    """The position in the loop to start from, the step round it, the node to follow (-1 for a new trip) and the robot.

    The robot is -1 if every graft adds more than `best_m`.
    """
    distance_m, best = data.distance_m, (0, 1, -1, -1)
    own_trip = state.trip_of[state.loop[0]]
    is_whole = state.before[state.loop[0]] == own_trip and state.after[state.loop[size - 1]] == own_trip
    for position in range(size):
        following = position + 1 if position + 1 < size else 0
        one, other = state.loop[position], state.loop[following]
        opened_m = distance_m[one, other]
        for robot in range(len(data.max_trips)):
            added_m = distance_m[robot, one] + distance_m[robot, other] - opened_m
            if added_m < best_m:
                is_own = is_whole and robot == state.stop_of[own_trip]
                has_trip = state.trip_count[robot] - is_own < data.max_trips[robot]
                if has_trip and (following or not is_own) and uniform(state) > _BLINK_RATE:
                    best_m, best = added_m, (following, 1, -1, robot)
        for rank in range(1, min(_NEIGHBOURS_TRIED + 1, data.nearest.shape[1])):
            near = data.nearest[one, rank]
            for side in range(0 if state.in_loop[near] else 2):
                beside = state.before[near] if side else state.after[near]
                stop = state.stop_of[beside]
                added_m = distance_m[one, near] + distance_m[other, stop] - distance_m[near, stop] - opened_m
                if added_m < best_m and not state.in_loop[beside] and uniform(state) > _BLINK_RATE:
                    robot = state.stop_of[state.trip_of[near]]
                    best_m = added_m
                    best = (following, 1, int(beside), robot) if side else (position, -1, int(near), robot)
    return best
