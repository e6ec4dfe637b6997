"""Decides who leads in each conflict zone, so that no ring of robots waits for each other.

The choices make an action dependency graph (Hoenig et al., 2019), which cannot deadlock if it has no cycle. Choosing
is job-shop scheduling on a disjunctive graph, done here by a truncated branch and bound with random restarts.
"""

import random
from bisect import bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from pilotage.geometry import Floats
from planner.traffic.conflict_zones import ConflictZone, Lane, Precedence

PassingOrder = list[int]
"""For each zone, which of its two precedences holds."""

_HANDOVER_S = 0.5
"""A guess at the time from a leader's clearing a cell until the follower moves: a status, a release and a start."""
_TRIALS_TO_FIND = 400
_TRIALS_TO_IMPROVE = 120
_RESTARTS = 4
"""These three bound the search by a count and not by the clock, so that the same routes get the same order."""


def timetable(
    lanes: Sequence[Lane], precedences: Iterable[Precedence], cells: Sequence[int], stalls_s: Sequence[float]
) -> list[Floats] | None:
    """When each robot would enter each cell, starting now from `cells`; None if they would deadlock.

    Longest paths in topological order. The graph is left implicit, since this is the inner loop of every search.
    """
    gates: list[list[tuple[int, int, int]]] = [[] for _ in lanes]
    for leader, follower, gate_cells, needs in precedences:
        if needs[-1] > cells[leader]:
            pairs = zip(gate_cells.tolist(), needs.tolist(), strict=True)
            gates[follower] += [(cell, leader, need) for cell, need in pairs if need > cells[leader]]
    for own in gates:
        own.sort(reverse=True)
    # Each robot's lag behind its own lane's times, as a step function of the cell.
    steps = [[0] for _ in lanes]
    lags_s = [[stall_s - float(lane.entry_s[cell])] for lane, cell, stall_s in zip(lanes, cells, stalls_s, strict=True)]
    moved = True
    while moved:
        moved = False
        for robot, own in enumerate(gates):
            while own:
                cell, leader, need = own[-1]
                if gates[leader] and gates[leader][-1][0] <= need:
                    break
                clear_s = lanes[leader].entry_s.item(need) + lags_s[leader][bisect_right(steps[leader], need) - 1]
                lag_s = clear_s + _HANDOVER_S - lanes[robot].entry_s.item(cell)
                if lag_s > lags_s[robot][-1]:
                    steps[robot].append(cell)
                    lags_s[robot].append(lag_s)
                own.pop()
                moved = True
    if any(gates):
        return None
    return [
        lane.entry_s + np.repeat(lag_s, np.diff([*step, len(lane)]))
        for lane, step, lag_s in zip(lanes, steps, lags_s, strict=True)
    ]


def total_s(times: list[Floats]) -> float:
    return sum(float(own[-1]) for own in times)


def find_order(lanes: Sequence[Lane], zones: Sequence[ConflictZone]) -> PassingOrder | None:
    """An order with little waiting, or None if none is found."""
    if not all(any(zone.precedences) for zone in zones):
        return None
    forced = {n: int(zone.precedences[0] is None) for n, zone in enumerate(zones) if not all(zone.precedences)}
    search = _BranchAndBound(lanes, zones)
    if search.times(forced) is None:
        return None
    draw = random.Random(0)
    for restart in range(_RESTARTS):
        if (order := search.run(forced, draw if restart else None)) is not None:
            return order
        # A fixed ranking of the robots can never deadlock, unless a depot forces a zone the other way.
        for _ in lanes:
            rank = draw.sample(range(len(lanes)), len(lanes))
            ranked = {n: int(rank[m.robots[0]] > rank[m.robots[1]]) for n, m in enumerate(zones)} | forced
            if search.times(ranked) is not None:
                return [ranked[number] for number in range(len(zones))]
    return None


class _BranchAndBound:
    """Depth first: settle the earliest zone that the timetable so far would have two robots enter together."""

    def __init__(self, lanes: Sequence[Lane], zones: Sequence[ConflictZone]) -> None:
        self._lanes, self._zones = lanes, zones

    def times(self, chosen: dict[int, int]) -> list[Floats] | None:
        precedences = (taken for number, side in chosen.items() if (taken := self._zones[number].precedences[side]))
        return timetable(self._lanes, precedences, [0] * len(self._lanes), [0.0] * len(self._lanes))

    def run(self, forced: dict[int, int], draw: random.Random | None) -> PassingOrder | None:
        start = self.times(forced)
        assert start is not None
        best, best_s = None, np.inf
        trials_left = _TRIALS_TO_FIND + len(self._zones)
        pending = [(forced, start)]
        while pending and trials_left > 0:
            chosen, times = pending.pop()
            if total_s(times) >= best_s:
                continue
            trials_left -= 1
            order, clash = self._read_order(chosen, times)
            if clash is None:
                best, best_s, trials_left = order, total_s(times), min(trials_left, _TRIALS_TO_IMPROVE)
                continue
            options = [(option, later) for side in (0, 1) if (later := self.times(option := chosen | {clash: side}))]
            options.sort(key=lambda option: -total_s(option[1]) * (draw.uniform(0.8, 1.2) if draw else 1))
            pending += options
        return best

    def _read_order(self, chosen: dict[int, int], times: list[Floats]) -> tuple[PassingOrder, int | None]:
        """The way that each zone goes by itself in a timetable, and the first that goes neither way."""
        order, clashes = [], []
        for number, zone in enumerate(self._zones):
            side = chosen.get(number)
            if side is None:
                options = [option for option in zone.precedences if option]
                side = next((side for side, option in enumerate(options) if _keeps_to(option, times)), None)
                if side is None:
                    clashes.append((max(times[option.follower][option.cells[0]] for option in options), number))
            order.append(side or 0)
        return order, min(clashes)[1] if clashes else None


def _keeps_to(precedence: Precedence, times: list[Floats]) -> bool:
    leader, follower, cells, needs = precedence
    return bool((times[follower][cells] >= times[leader][needs] + _HANDOVER_S / 2).all())
