"""The heuristic: simulated annealing with ruin and recreate, which improves routes and landmarks together."""

import time

import numpy as np

from planner.budget import Budget
from planner.geometry.legs import Legs, short_pairs
from planner.milp.bounds import quick_bound
from planner.problem import Problem
from planner.search import jit_cache, tables
from planner.search.anneal import anneal
from planner.search.state import RANDOM, TIME_WEIGHT, UNKNOWN_LEGS, SearchData, SearchState
from planner.solution import Incumbent, Solution

_NEIGHBOURS = 20
"""Legs to this many are surveyed beforehand, which is twice as many as an insertion tries."""
_SHARE_FOR_SURVEY = 0.3
_COOLING_STEPS = 200
"""Of the geometric cooling schedule. Each lowers the temperature by under 2 %."""
USUAL_HEAT = 1.0, 0.03
"""The first and last temperatures, as shares of the cost per target: at first a whole leg's worth of loss is often
accepted, and at last hardly any."""
_UNCOMPILED_SLOWDOWN = 50
"""A rough figure, which only scales down the number of moves."""
_COMPILE_S = 60
"""With more than this left, half of it is enough to wait for the compiler, which takes about 20 s."""
_SLICE_S = 0.05
"""Compiled code cannot be interrupted, so it is called for less than this at a time."""


class Annealer:
    _data: SearchData
    _state: SearchState

    def __init__(self, problem: Problem, legs: Legs, incumbent: Incumbent, seed: int) -> None:
        self._problem, self._legs, self._incumbent = problem, legs, incumbent
        self._nearest = tables.nearest_targets(problem)
        self._random_bits = int(np.random.default_rng(seed).integers(1, 2**32))
        self._anneal: jit_cache.AnnealFunction = anneal
        self._moves_per_slice = 1
        self._unknown_leg_cost = 0.0
        self._usual_makespan_s = 2 * quick_bound(problem) + 1e-9 if problem.minimises_time else 0.0

    def construct(self, budget: Budget) -> None:
        """A first plan, quickly and without the compiler: routes by insertion, then the landmarks that they need."""
        self._load(Solution((), ()))
        self._run(0, 0.0, budget)

    def improve(
        self, moves: int | None, budget: Budget, *, heat: tuple[float, float] = USUAL_HEAT, can_skimp: bool = False
    ) -> None:
        """Anneal from the best plan so far, cooling over so many moves or over the budget, whichever ends first.

        With `can_skimp` it makes far fewer moves while it is uncompiled, rather than hold up what comes next.
        """
        for number, group in enumerate(self._problem.groups):
            if self._problem.needs_survey:
                pairs = short_pairs(self._problem, number, _NEIGHBOURS)
                self._legs.survey(group.camera, np.nonzero(pairs), budget.share(_SHARE_FOR_SURVEY))
        # With time to spare, waiting for the compiler keeps the search repeatable.
        self._speed_up(budget, patience=budget.share(0.5 if budget.left_s > _COMPILE_S else 0))
        if budget.spent:
            return
        if not self._incumbent.solution:
            self.construct(budget)
        start = self._incumbent.solution or tables.read_solution(self._state)
        scale = start.cost(self._problem) / len(self._problem.targets)
        if self._problem.minimises_time:
            self._usual_makespan_s = start.makespan_s(self._problem) + 1e-9
            scale *= 1 + TIME_WEIGHT
        # A leg that has not been surveyed is taken only if it is far better, since looking at it is slow.
        self._unknown_leg_cost = 3 * scale
        self._load(start)
        hot, cold = heat
        for step in range(_COOLING_STEPS):
            if budget.spent or self._incumbent.is_proven:
                break
            self._speed_up(budget, patience=Budget(0))
            temperature = scale * hot * (cold / hot) ** (step / _COOLING_STEPS)
            if self._problem.minimises_time:
                self._usual_makespan_s = float(self._state.busy_s.max()) + 1e-9
                self._data = self._data._replace(usual_makespan_s=self._usual_makespan_s)
            # Counting moves, not seconds, keeps the search repeatable for as long as the time allows.
            steps_left = _COOLING_STEPS - step
            step_budget = budget.share((1 if moves is None else min(5, steps_left)) / steps_left)
            steps = _COOLING_STEPS * (_UNCOMPILED_SLOWDOWN if can_skimp and self._anneal is anneal else 1)
            self._run(2**62 if moves is None else max(1, moves // steps), temperature, step_budget)

    def _speed_up(self, budget: Budget, patience: Budget) -> None:
        if self._anneal is anneal and jit_cache.is_worth_loading(budget):
            self._anneal = jit_cache.compiled_anneal(patience) or anneal

    def _load(self, start: Solution) -> None:
        self._data = tables.build_search_data(
            self._problem, self._legs, self._nearest, self._unknown_leg_cost, self._usual_makespan_s
        )
        self._state = tables.build_state(self._data, start, self._random_bits)
        self._best = tables.empty_best_seen(self._state)

    def _run(self, moves: int, temperature: float, budget: Budget) -> None:
        best_before = self._best.cost[0]
        while True:
            started_s, count = time.monotonic(), min(moves, self._moves_per_slice)
            self._anneal(self._data, self._state, self._best, count, temperature)
            moves -= count
            if count == self._moves_per_slice and time.monotonic() - started_s < min(_SLICE_S, budget.left_s) / 8:
                self._moves_per_slice *= 2
            if not moves or budget.spent:
                break
        self._random_bits = int(self._state.counts[RANDOM])
        if self._best.cost[0] < best_before:
            self._incumbent.offer(tables.read_solution(self._best))
        if self._state.counts[UNKNOWN_LEGS]:
            self._survey_driven_legs()
            self._run(0, 0.0, budget)

    def _survey_driven_legs(self) -> None:
        current = tables.read_solution(self._state)
        for camera in range(len(self._problem.cameras)):
            trips = [trip for trip in current.trips if self._problem.camera_of_robot[trip.robot] == camera]
            if trips:
                self._legs.survey(camera, tuple(np.array([leg for trip in trips for leg in trip.legs]).T))
        self._load(current)

    def troubled_targets(self) -> list[int]:
        """Those at either end of a leg that the working plan leaves short of landmarks."""
        troubled: set[int] = set()
        for trip in tables.read_solution(self._state).trips:
            for ends in trip.legs:
                leg = self._legs.index[self._problem.camera_of_robot[trip.robot]][ends]
                if leg < 0 or any(self._state.placed_in_window[list(self._legs.windows[leg])] < self._problem.in_view):
                    troubled.update(ends)
        return sorted(troubled.intersection(self._problem.targets))
