"""The linear relaxation over every leg, solved on a few of them by adding cuts and pricing in the rest.

Its duals give a true lower bound, and say of every leg how far above that bound any plan that uses it must be.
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
from planner.solution import Standing

_FIRST_NEIGHBOURS = 8
_STALL_ROUNDS = 4
_STALL_GAIN = 2e-5


@dataclass
class Prices:
    """A plan that uses a variable or leg costs at least `bound` plus its reduced cost."""

    bound: float
    rows: list[Row]
    duals: Floats
    of_absent_pairs: list[Floats]
    """For each group, by tail and head; infinite where the pair is impossible or the model had it already."""


class Relaxation:
    def __init__(self, problem: Problem, legs: Legs) -> None:
        self.model = Model(problem, legs)
        self.values: Floats | None = None
        self.prices: Prices | None = None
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

    def solve(self, standing: Standing, budget: Budget) -> bool:
        """Carry on until no cut or leg helps. False if the legs offered so far leave it infeasible."""
        if self._converged:
            return True
        self._add_pairs(self._short_pairs(), budget)
        if not self._rows:
            self._add_rows(starting_rows(self.model))
        history: list[float] = []
        while not budget.spent and not standing.settled:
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
            if not cuts or len(history) % 8 == 1:
                prices = self._price(np.array(result.row_dual))
                standing.raise_bound(prices.bound)
                if self._add_pairs(self._promising_pairs(prices), budget):
                    history.clear()
                    history.append(0.0)
                elif not cuts:
                    self._converged = True
                    whole = self.values.round()
                    fractional = np.flatnonzero(np.abs(self.values - whole) > 1e-6).tolist()
                    if fractional in ([], [self.model.makespan]) and not self._separator.broken_rows(whole):
                        standing.offer(solution_of(self.model, whole))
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

    def _promising_pairs(self, prices: Prices) -> list[Bools]:
        most = 2 * self._problem.stop_count
        chosen = []
        for reduced in prices.of_absent_pairs:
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

    def _price(self, all_duals: Floats) -> Prices:
        """The Lagrangian bound of these duals, which is true whatever their accuracy."""
        binding = [
            (row, dual)
            for row, dual in zip(self._rows, all_duals.tolist(), strict=True)
            if (dual > 1e-9 and row.lower > -math.inf) or (dual < -1e-9 and row.upper < math.inf)
        ]
        prices = Prices(0.0, [row for row, _ in binding], np.array([dual for _, dual in binding]), [])
        prices.bound = sum(dual * (row.lower if dual > 0 else row.upper) for row, dual in binding)
        prices.bound += float(np.minimum(self.reduced_costs(prices), 0) @ self.model.upper)
        for number, group in enumerate(self._problem.groups):
            self.absent[number] &= self.model.legs.index[group.camera] != UNUSABLE
            single, there_and_back = self._pair_costs(number, prices)
            absent, depots = self.absent[number], self._problem.robot_count
            single[~absent] = math.inf
            there_and_back[~absent[:depots]] = math.inf
            prices.bound += float(single[single < 0].sum() + there_and_back[there_and_back < 0].sum())
            single[:depots] = np.minimum(single[:depots], there_and_back)
            prices.of_absent_pairs.append(single)
        if self.prices is None or prices.bound >= self.prices.bound - 1e-9:
            self.prices = prices
        return prices

    def reduced_costs(self, prices: Prices) -> Floats:
        """Of the model's variables, including those added since the prices were taken."""
        model = self.model
        reduced = model.cost.copy()
        for row, dual in zip(prices.rows, prices.duals.tolist(), strict=True):
            reduced[row.variables] -= dual * row.weights
        columns, of_columns = model.columns, reduced[model.first_column :]
        for number in range(len(self._problem.groups)):
            single, there_and_back = self._pair_refunds(number, prices)
            own = np.flatnonzero((columns.group == number) & ~columns.is_return)
            of_columns[own] -= single[columns.tail[own], columns.head[own]]
            own = np.flatnonzero((columns.group == number) & columns.is_return)
            of_columns[own] -= there_and_back[columns.tail[own], columns.head[own]]
        return reduced

    def _pair_costs(self, group: int, prices: Prices) -> tuple[Floats, Floats]:
        single, there_and_back = self._pair_refunds(group, prices)
        cost = self._problem.distance_m * self.model.cost_per_m
        return cost - single, 2 * cost[: len(there_and_back)] - there_and_back

    def _pair_refunds(self, group: int, prices: Prices) -> tuple[Floats, Floats]:
        """What the blocks of the priced rows take off each leg, and off each there-and-back trip."""
        stop_count, depots = self._problem.stop_count, self._problem.robot_count
        blocks = [
            (block, dual * block.weight)
            for row, dual in zip(prices.rows, prices.duals.tolist(), strict=True)
            for block in row.blocks
            if block.group in (group, EVERY_GROUP)
        ]
        # A block that counts lengths always holds every leg.
        by_length = self._problem.distance_m * sum(worth for block, worth in blocks if block.by_length)
        blocks = [(block, worth) for block, worth in blocks if not block.by_length]
        heads = np.array([block.heads for block, _ in blocks], float).reshape(-1, stop_count)
        tails = np.array([block.tails * worth for block, worth in blocks]).reshape(-1, stop_count)
        forward = tails.T @ heads + by_length
        if self._problem.groups[group].directed:
            return 2 * forward, np.full((depots, stop_count), -math.inf)
        if not self.model.has_returns:
            return forward + forward.T, np.full((depots, stop_count), -math.inf)
        counted = np.array([block.with_returns for block, _ in blocks], bool)
        tails, heads = tails[counted], heads[counted]
        return forward + forward.T, 2 * (
            tails[:, :depots].T @ heads + heads[:, :depots].T @ tails + 2 * by_length[:depots]
        )
