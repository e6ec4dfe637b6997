"""The LP relaxation over every leg, solved by cutting planes and column generation.

The restricted master problem starts with each stop's shortest legs. Separation adds the rows that its solution breaks,
and pricing adds the legs whose reduced cost is negative. The duals give a true lower bound at every round, and say of
every leg how far above that bound any plan that uses it must be.
"""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from pilotage.errors import PilotageError
from pilotage.geometry import Floats
from planner.arrays import Bools
from planner.budget import Budget
from planner.geometry.legs import UNKNOWN, UNUSABLE, Legs, possible_pairs, short_pairs
from planner.milp.cuts import Separator
from planner.milp.decoding import solution_of
from planner.milp.initial_constraints import starting_rows
from planner.milp.model import EVERY_GROUP, Model, Row
from planner.problem import Problem
from planner.solution import Incumbent

_FIRST_NEIGHBOURS = 8
"""Good routes mostly join near neighbours, and pricing brings in the exceptions."""
_STALL_ROUNDS = 4
_STALL_GAIN = 2e-5
"""Cutting stops when so many rounds raise the objective by less than this share: it is tailing off."""
_PRICING_PERIOD = 8
"""Pricing looks at every pair of stops, so while cuts are still being found it runs only once in this many rounds."""
_NEW_COLUMNS_PER_STOP = 2
"""In a round. Early duals make very many legs look good, and each that enters has to be surveyed."""


@dataclass
class Duals:
    """A plan that uses a variable or leg costs at least `bound` plus its reduced cost."""

    bound: float
    rows: list[Row]
    values: Floats
    """One for each of `rows`, which are those that bind."""
    absent_reduced_costs: list[Floats]
    """Reduced costs for each group, by tail and head; infinite if the pair is impossible or was in the model."""


class Relaxation:
    def __init__(self, problem: Problem, legs: Legs) -> None:
        self.model = Model(problem, legs)
        self.values: Floats | None = None
        self.duals: Duals | None = None
        self.route_cut_count = 0
        self._problem = problem
        self.absent = [possible_pairs(problem, group) for group in range(len(problem.groups))]
        self._neighbours = _FIRST_NEIGHBOURS
        self._lp = highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
            self._lp.setOptionValue(option, value)
        self._rows: list[Row] = []
        self._converged = False
        self._sent_count = 0

    def solve(self, incumbent: Incumbent, budget: Budget) -> bool:
        """Carry on until no cut or leg helps. False if the legs offered so far leave it infeasible."""
        if self._converged:
            return True
        self._add_pairs(self._short_pairs(), budget)
        if not self._rows:
            self._add_rows(starting_rows(self.model))
        history: list[float] = []
        while not budget.spent and not incumbent.is_proven:
            self._lp.setOptionValue("time_limit", self._lp.getRunTime() + budget.left_s)
            self._lp.run()
            status = self._lp.getModelStatus()
            if status == highspy.HighsModelStatus.kInfeasible:
                return False
            if status == highspy.HighsModelStatus.kTimeLimit:
                break
            if status != highspy.HighsModelStatus.kOptimal:
                raise PilotageError(f"the linear solver failed ({status.name}); check the mission for extreme values")
            result = self._lp.getSolution()
            self.values = np.array(result.col_value)
            history.append(self._lp.getObjectiveValue())
            stalled = len(history) > _STALL_ROUNDS and history[-1] < history[-1 - _STALL_ROUNDS] * (1 + _STALL_GAIN)
            cuts = [] if stalled else self._separator.cuts(self.values)
            if not cuts or len(history) % _PRICING_PERIOD == 1:
                duals = self._price(np.array(result.row_dual))
                incumbent.raise_bound(duals.bound)
                if self._add_pairs(self._promising_pairs(duals), budget):
                    history.clear()
                    history.append(0.0)
                elif not cuts:
                    self._converged = True
                    whole = self.values.round()
                    fractional = np.flatnonzero(np.abs(self.values - whole) > 1e-6).tolist()
                    if fractional in ([], [self.model.makespan]) and not self._separator.broken_rows(whole):
                        incumbent.offer(solution_of(self.model, whole))
                    break
            self.route_cut_count += sum(bool(row.blocks) for row in cuts)
            self._add_rows(cuts)
        return True

    def _short_pairs(self) -> list[Bools]:
        return [short_pairs(self._problem, group, self._neighbours) for group in range(len(self.absent))]

    def widen(self, budget: Budget) -> bool:
        """Offer longer legs to an infeasible relaxation. False if it has them all."""
        if not any(absent.any() for absent in self.absent):
            return False
        self._neighbours *= 2
        self._add_pairs(self._short_pairs(), budget)
        return True

    def _promising_pairs(self, duals: Duals) -> list[Bools]:
        most = _NEW_COLUMNS_PER_STOP * self._problem.stop_count
        chosen = []
        for reduced in duals.absent_reduced_costs:
            negative = reduced[reduced < -1e-7]
            chosen.append(reduced <= (np.partition(negative, most)[most] if len(negative) > most else -1e-7))
        return chosen

    def admit(self, pairs: list[Bools], budget: Budget) -> bool:
        """Put these pairs into the model, if they are not there yet. Says whether any was new."""
        model, any_new = self.model, False
        for number, group in enumerate(self._problem.groups):
            tails, heads = np.nonzero(pairs[number] & self.absent[number])
            if len(tails):
                model.legs.survey(group.camera, (tails, heads), budget)
                self.absent[number][tails, heads] = model.legs.index[group.camera, tails, heads] == UNKNOWN
                model.add_columns(number, tails, heads)
                any_new = True
        return any_new

    def _add_pairs(self, pairs: list[Bools], budget: Budget) -> bool:
        any_new = self.admit(pairs, budget)
        model, first = self.model, self._sent_count
        if first == len(model.cost):
            return any_new
        count = len(model.cost) - first
        none = np.zeros(0, np.int32)
        rows, variables, weights = [none], [none], [np.zeros(0)]
        if self._rows:
            new = model.columns.pick(slice(first - model.first_column, None))
            for number, row in enumerate(self._rows):
                if row.blocks and len(used := (dense := new.weights_in(row.blocks)).nonzero()[0]):
                    rows.append(np.full(len(used), number, np.int32))
                    variables.append(used.astype(np.int32))
                    weights.append(dense[used])
        variable = np.concatenate(variables)
        order = np.argsort(variable, kind="stable")
        starts = np.searchsorted(variable[order], np.arange(count)).astype(np.int32)
        matrix = len(order), starts, np.concatenate(rows)[order], np.concatenate(weights)[order]
        self._lp.addCols(count, model.cost[first:], np.zeros(count), model.upper[first:], *matrix)
        self._sent_count = len(model.cost)
        self._separator = Separator(model)
        return True

    def _add_rows(self, rows: list[Row]) -> None:
        if not rows:
            return
        variables, weights = zip(*map(self.model.expand, rows), strict=True)
        sizes = np.array(list(map(len, variables)))
        lower, upper = np.array([(row.lower, row.upper) for row in rows], float).T.copy()
        matrix = (np.cumsum(sizes) - sizes).astype(np.int32), np.concatenate(variables).astype(np.int32)
        self._lp.addRows(len(rows), lower, upper, int(sizes.sum()), *matrix, np.concatenate(weights))
        self._rows += rows

    def _price(self, all_duals: Floats) -> Duals:
        """The pricing step. Its Lagrangian bound is true whatever the accuracy of the duals.

        That bound is each dual times its row's side, plus each negative reduced cost times its variable's upper
        bound, over the absent legs too.
        """
        binding = [
            (row, dual)
            for row, dual in zip(self._rows, all_duals.tolist(), strict=True)
            if (dual > 1e-9 and row.lower > -math.inf) or (dual < -1e-9 and row.upper < math.inf)
        ]
        duals = Duals(0.0, [row for row, _ in binding], np.array([dual for _, dual in binding]), [])
        duals.bound = sum(dual * (row.lower if dual > 0 else row.upper) for row, dual in binding)
        duals.bound += float(np.minimum(self.reduced_costs(duals), 0) @ self.model.upper)
        for number, group in enumerate(self._problem.groups):
            self.absent[number] &= self.model.legs.index[group.camera] != UNUSABLE
            single, there_and_back = self._pair_reduced_costs(number, duals)
            absent, depots = self.absent[number], self._problem.robot_count
            single[~absent] = math.inf
            there_and_back[~absent[:depots]] = math.inf
            duals.bound += float(single[single < 0].sum() + there_and_back[there_and_back < 0].sum())
            single[:depots] = np.minimum(single[:depots], there_and_back)
            duals.absent_reduced_costs.append(single)
        if self.duals is None or duals.bound >= self.duals.bound - 1e-9:
            self.duals = duals
        return duals

    def reduced_costs(self, duals: Duals) -> Floats:
        """Of the model's variables, including those added since the duals were taken."""
        model = self.model
        reduced = model.cost.copy()
        for row, dual in zip(duals.rows, duals.values.tolist(), strict=True):
            reduced[row.variables] -= dual * row.weights
        columns, of_columns = model.columns, reduced[model.first_column :]
        for number in range(len(self._problem.groups)):
            single, there_and_back = self._dual_contributions(number, duals)
            own = np.flatnonzero((columns.group == number) & ~columns.is_return)
            of_columns[own] -= single[columns.tail[own], columns.head[own]]
            own = np.flatnonzero((columns.group == number) & columns.is_return)
            of_columns[own] -= there_and_back[columns.tail[own], columns.head[own]]
        return reduced

    def _pair_reduced_costs(self, group: int, duals: Duals) -> tuple[Floats, Floats]:
        """Cost less dual contribution. A there-and-back column drives its leg twice, so it costs double."""
        single, there_and_back = self._dual_contributions(group, duals)
        cost = self._problem.distance_m * self.model.cost_per_m
        return cost - single, 2 * cost[: len(there_and_back)] - there_and_back

    def _dual_contributions(self, group: int, duals: Duals) -> tuple[Floats, Floats]:
        """The sum over rows of dual times coefficient, for each leg and for each there-and-back trip from a depot.

        `forward[i, j]` adds up the blocks that hold i -> j. A column's coefficients are as in `Model.add_columns`:

        - a directed leg has 2 in a block that holds it, so `2 * forward`;
        - an undirected leg has 1 for each direction held, so `forward + forward.T`;
        - a there-and-back trip has twice an undirected leg's, but only in blocks `with_returns`. Blocks by length
          hold both directions, which is the inner 2.

        Where such a trip has no column it gets minus infinity, so that pricing never picks it.
        """
        stop_count, depots = self._problem.stop_count, self._problem.robot_count
        blocks = [
            (block, dual * block.weight)
            for row, dual in zip(duals.rows, duals.values.tolist(), strict=True)
            for block in row.blocks
            if block.group in (group, EVERY_GROUP)
        ]
        # A block that counts lengths always holds every leg.
        by_length = self._problem.distance_m * sum(weighted_dual for block, weighted_dual in blocks if block.by_length)
        blocks = [(block, weighted_dual) for block, weighted_dual in blocks if not block.by_length]
        heads = np.array([block.heads for block, _ in blocks], float).reshape(-1, stop_count)
        tails = np.array([block.tails * weighted_dual for block, weighted_dual in blocks]).reshape(-1, stop_count)
        forward = tails.T @ heads + by_length
        if self._problem.groups[group].directed:
            return 2 * forward, np.full((depots, stop_count), -math.inf)
        if not self.model.has_returns:
            return forward + forward.T, np.full((depots, stop_count), -math.inf)
        counted = np.array([block.with_returns for block, _ in blocks], bool)
        tails, heads = tails[counted], heads[counted]
        out_and_home = tails[:, :depots].T @ heads + heads[:, :depots].T @ tails + 2 * by_length[:depots]
        return forward + forward.T, 2 * out_and_home
