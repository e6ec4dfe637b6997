"""The LP relaxation over every leg, solved by cutting planes and column generation.

The restricted master problem starts with each stop's shortest legs. Separation adds the rows that its solution breaks,
and pricing adds the legs whose reduced cost is negative. The duals give a true lower bound at every round, and say of
every leg how far above that bound any plan that uses it must be. The same rounds, under branches, bound a node
of `tree`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from pilotage.errors import PilotageError
from pilotage.geometry import Floats
from planner.arrays import Bools
from planner.budget import Budget
from planner.geometry.legs import UNKNOWN, UNUSABLE, Legs, possible_pairs, short_pairs
from planner.milp.cuts import Separator
from planner.milp.cuts.subtours import cluster_rows
from planner.milp.decoding import solution_of
from planner.milp.initial_constraints import starting_rows
from planner.milp.model import EVERY_GROUP, Branch, Model, Row
from planner.problem import Problem
from planner.solution import Incumbent

_FIRST_NEIGHBOURS = 8
"""Good routes mostly join near neighbours, and pricing brings in the exceptions."""
_STALL_ROUNDS = 4
_STALL_GAIN = 2e-5
"""Cutting stops when so many rounds raise the objective by less than this share: it is tailing off."""
_NODE_STALL_ROUNDS = 1
_NODE_STALL_GAIN = 2e-4
"""Below the root, branching gains more than a long tail of cuts."""
_MOST_IDLE_ROUNDS = 10
_FEWEST_ROWS_DROPPED = 100
"""In a tree, cuts that have not bound for so many rounds are dropped, once there are so many of them."""
_RAY_LENGTH = 1e6
"""Any length gives a true bound. This one lifts that of an infeasible node above the cost of a plan."""
_PRICING_PERIOD = 8
"""Pricing looks at every pair of stops, so while cuts are still being found it runs only once in this many rounds."""
_NEW_COLUMNS_PER_STOP = 2
"""In a round. Early duals make very many legs look good, and each that enters has to be surveyed."""

_Status = highspy.HighsModelStatus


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
        self._values: Floats = np.zeros(0)
        self.duals: Duals | None = None
        self.root_values: Floats | None = None
        """Set once no cut or leg helps."""
        self.route_cut_count = 0
        self._problem = problem
        self.absent = [possible_pairs(problem, group) for group in range(len(problem.groups))]
        self._neighbours = _FIRST_NEIGHBOURS
        self._lp = highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off", "threads": 1}.items():
            self._lp.setOptionValue(option, value)
        self._rows: list[Row] = []
        self._position: dict[Row, int] = {}
        self._idle_rounds = np.zeros(0, np.int64)
        self._imposed: dict[Row, Branch] = {}
        self._has_converged = self._is_infeasible = False
        self._sent_count = 0

    def solve(self, incumbent: Incumbent, budget: Budget) -> bool:
        """Carry on until no cut or leg helps. False if the legs offered so far leave it infeasible."""
        if self.root_values is not None:
            return True
        self._add_pairs(self._short_pairs(), budget)
        if not self._rows:
            self._add_rows(starting_rows(self.model) + cluster_rows(self.model))
        for duals in self._rounds(incumbent, budget, 0):
            if self.duals is None or duals.bound >= self.duals.bound - 1e-9:
                self.duals = duals
            incumbent.raise_bound(duals.bound)
        self.root_values = self._values if self._has_converged else None
        return not self._is_infeasible

    def bound_under(
        self, branches: Sequence[Branch], incumbent: Incumbent, budget: Budget
    ) -> tuple[float, Floats | None]:
        """A bound on the plans that keep to these branches, and the LP's values unless it ended early."""
        self._send_columns()
        self._drop_idle_rows()
        self._impose(branches)
        bound = max((duals.bound for duals in self._rounds(incumbent, budget, len(branches))), default=0.0)
        return bound, self._values if self._has_converged else None

    def _rounds(self, incumbent: Incumbent, budget: Budget, depth: int) -> Iterator[Duals]:
        """Solve, cut and price. Gives the duals of each pricing, and offers a solution that turns out whole."""
        self._has_converged = self._is_infeasible = False
        history: list[float] = []
        stall_rounds, stall_gain = (_NODE_STALL_ROUNDS, _NODE_STALL_GAIN) if depth else (_STALL_ROUNDS, _STALL_GAIN)
        while not budget.spent and not incumbent.is_proven:
            self._lp.setOptionValue("time_limit", self._lp.getRunTime() + budget.left_s)
            self._lp.run()
            status = self._lp.getModelStatus()
            self._is_infeasible = status == _Status.kInfeasible
            if self._is_infeasible and depth:
                # Far along the ray that proves it, either the bound is huge or the legs that could mend it look good.
                yield (duals := self._price(_RAY_LENGTH * np.array(self._lp.getDualRay()[2])))
                if self._add_pairs(self._promising_pairs(duals), budget):
                    continue
            if status in (_Status.kInfeasible, _Status.kTimeLimit) or (depth and status != _Status.kOptimal):
                return
            if status != _Status.kOptimal:
                raise PilotageError(f"the linear solver failed ({status.name}); check the mission for extreme values")
            result = self._lp.getSolution()
            self._values, row_duals = np.array(result.col_value), np.array(result.row_dual)
            self._idle_rounds = (self._idle_rounds + 1) * (np.abs(row_duals) < 1e-9)
            history.append(self._lp.getObjectiveValue())
            whole = self._values.round()
            fractional = np.flatnonzero(np.abs(self._values - whole) > 1e-6).tolist()
            if fractional in ([], [self.model.makespan]):
                if not (cuts := self._separator.broken_rows(whole)):
                    incumbent.offer(solution_of(self.model, whole))
            elif history[-1] >= incumbent.cutoff or (
                len(history) > stall_rounds and history[-1] < history[-1 - stall_rounds] * (1 + stall_gain)
            ):
                cuts = []
            else:
                cuts = self._separator.cuts(self._values, depth)
            if not cuts or (not depth and len(history) % _PRICING_PERIOD == 1):
                yield (duals := self._price(row_duals))
                if duals.bound >= incumbent.cutoff:
                    return
                if self._add_pairs(self._promising_pairs(duals), budget):
                    history = [0.0]
                elif not cuts:
                    self._has_converged = True
                    return
            self.route_cut_count += sum(bool(row.blocks) for row in cuts)
            self._add_rows(cuts)

    def _impose(self, branches: Sequence[Branch]) -> None:
        """In place of the branches before. Their rows stay, with sides that every plan keeps, to spare the basis."""
        wanted = {branch.row: branch for branch in branches}
        self._add_rows([row for row in wanted if row not in self._position])
        for row in self._imposed | wanted:
            sides = wanted.get(row, row)
            self._lp.changeRowBounds(self._position[row], sides.lower, sides.upper)
        self._imposed = wanted

    def _drop_idle_rows(self) -> None:
        """Separation finds again any that is needed."""
        idle = np.flatnonzero(self._idle_rounds > _MOST_IDLE_ROUNDS).tolist()
        if len(idle) < _FEWEST_ROWS_DROPPED:
            return
        statuses, rows = self._lp.getBasis().row_status, self._rows
        slack = [n for n in idle if statuses[n] == highspy.HighsBasisStatus.kBasic]
        gone = np.array([n for n in slack if rows[n].is_cut and rows[n] not in self._imposed], np.int32)
        self._lp.deleteRows(len(gone), gone)
        kept = np.delete(np.arange(len(rows)), gone)
        self._rows, self._idle_rounds = [rows[n] for n in kept.tolist()], self._idle_rounds[kept]
        self._idle_rounds[self._idle_rounds > _MOST_IDLE_ROUNDS] = 0
        self._position = {row: number for number, row in enumerate(self._rows)}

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
        return self._send_columns() or any_new

    def _send_columns(self) -> bool:
        """Give the LP the model's new variables. Says whether there were any."""
        model, first = self.model, self._sent_count
        if first == len(model.cost):
            return False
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
        self._position.update((row, number) for number, row in enumerate(rows, len(self._rows)))
        self._rows += rows
        self._idle_rounds = np.concatenate([self._idle_rounds, np.zeros(len(rows), np.int64)])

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
        for row, dual in binding:
            sides = self._imposed.get(row, row)
            duals.bound += dual * (sides.lower if dual > 0 else sides.upper)
        contributions = [self._dual_contributions(number, duals) for number in range(len(self.absent))]
        duals.bound += float(np.minimum(self._reduced_costs(duals, contributions), 0) @ self.model.upper)
        cost = self._problem.distance_m * self.model.cost_per_m
        for number, group in enumerate(self._problem.groups):
            self.absent[number] &= self.model.legs.index[group.camera] != UNUSABLE
            absent, depots = self.absent[number], self._problem.robot_count
            # A there-and-back column drives its leg twice, so it costs double.
            single, there_and_back = cost - contributions[number][0], 2 * cost[:depots] - contributions[number][1]
            single[~absent] = math.inf
            there_and_back[~absent[:depots]] = math.inf
            duals.bound += float(single[single < 0].sum() + there_and_back[there_and_back < 0].sum())
            single[:depots] = np.minimum(single[:depots], there_and_back)
            duals.absent_reduced_costs.append(single)
        return duals

    def reduced_costs(self, duals: Duals) -> Floats:
        """Of the model's variables, including those added since the duals were taken."""
        return self._reduced_costs(duals, [self._dual_contributions(n, duals) for n in range(len(self.absent))])

    def _reduced_costs(self, duals: Duals, contributions: list[tuple[Floats, Floats]]) -> Floats:
        model = self.model
        reduced = model.cost.copy()
        for row, dual in zip(duals.rows, duals.values.tolist(), strict=True):
            if len(row.variables):
                reduced[row.variables] -= dual * row.weights
        columns, of_columns = model.columns, reduced[model.first_column :]
        for number, (single, there_and_back) in enumerate(contributions):
            own = np.flatnonzero((columns.group == number) & ~columns.is_return)
            of_columns[own] -= single[columns.tail[own], columns.head[own]]
            own = np.flatnonzero((columns.group == number) & columns.is_return)
            of_columns[own] -= there_and_back[columns.tail[own], columns.head[own]]
        return reduced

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
        tails = np.array([block.tails for block, _ in blocks], float).reshape(-1, stop_count)
        tails *= np.array([weighted_dual for _, weighted_dual in blocks])[:, None]
        forward = tails.T @ heads + by_length
        if self._problem.groups[group].directed:
            return 2 * forward, np.full((depots, stop_count), -math.inf)
        if not self.model.has_returns:
            return forward + forward.T, np.full((depots, stop_count), -math.inf)
        counted = np.array([block.with_returns for block, _ in blocks], bool)
        tails, heads = tails[counted], heads[counted]
        out_and_home = tails[:, :depots].T @ heads + heads[:, :depots].T @ tails + 2 * by_length[:depots]
        return forward + forward.T, 2 * out_and_home
