import math

import pytest

from planner import plan_faults, plan_mission, strategy
from planner.assembly import assemble
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.milp import relaxation as relaxation_module
from planner.milp.model import EVERY_GROUP, Block, Branch, Row
from planner.milp.relaxation import Relaxation
from planner.milp.tree import grow_tree
from planner.problem import Problem
from planner.solution import Incumbent
from tests.planner.missions import mission, scattered

NARROW_VIEW = {"camera": {"range_m": 60, "fov_deg": 160}, "segment_m": 20, "max_blind_m": 25}


def solved_root(instance):
    problem = Problem(instance)
    relaxation, incumbent = Relaxation(problem, Legs(problem)), Incumbent(problem)
    while not relaxation.solve(incumbent, Budget()):
        assert relaxation.widen(Budget())
    return problem, relaxation, incumbent


@pytest.mark.parametrize(("targets", "rules"), [(22, {}), (40, {"landmarks_in_view": 0}), (8, NARROW_VIEW)])
def test_the_tree_proves_what_scip_does_and_its_bounds_on_the_way_are_true(monkeypatch, targets, rules):
    monkeypatch.setattr(strategy, "_SMALL_TREE_NODES", 0)
    instances = [scattered(targets, 3, seed, **rules) for seed in range(6)]
    optima = [plan_mission(instance, time_limit_s=math.inf).cost.total for instance in instances]
    # So that nodes must price legs in, and find dropped rows again.
    for name, value in {"_FIRST_NEIGHBOURS": 2, "_MOST_IDLE_ROUNDS": 2, "_FEWEST_ROWS_DROPPED": 1}.items():
        monkeypatch.setattr(relaxation_module, name, value)
    branched = 0
    for instance, optimum in zip(instances, optima, strict=True):
        problem, relaxation, incumbent = solved_root(instance)
        branched += not incumbent.is_proven
        grow_tree(relaxation, incumbent, Budget(), 3)
        assert incumbent.bound <= optimum + 1e-6
        grow_tree(relaxation, incumbent, Budget(), 5000)
        assert (incumbent.is_proven, incumbent.cost) == (True, pytest.approx(optimum, rel=2e-6))
        assert plan_faults(assemble(problem, incumbent.solution, incumbent.bound)) == []
    assert branched


def test_a_node_that_lacks_only_legs_gets_them_and_an_impossible_one_is_ruled_out(monkeypatch):
    monkeypatch.setattr(relaxation_module, "_FIRST_NEIGHBOURS", 2)
    line = mission([(0, 0)], [(x, 0) for x in range(1, 9)], landmarks_in_view=0)
    problem, relaxation, _ = solved_root(line)
    model = relaxation.model
    long_leg = Row(0, 1, (Block(EVERY_GROUP, model.stop_set([1]), model.stop_set([8])),))
    assert relaxation.absent[0][1, 8]
    assert relaxation.bound_under([Branch(long_leg, 1, 1)], Incumbent(problem), Budget())[0] == pytest.approx(16)
    home = Row(0, 20, (Block(EVERY_GROUP, model.stop_set([0]), problem.is_target),))
    bound, values = relaxation.bound_under([Branch(home, 0, 0)], Incumbent(problem), Budget())
    assert (bound > 1e4, values) == (True, None)


def test_halves_of_there_and_back_trips_cannot_end_a_path_between_depots():
    line = mission([(0, 0), (10, 0)], [(x, 0) for x in range(1, 10)], landmarks_in_view=0)
    _, relaxation, _ = solved_root(line)
    columns, amounts = relaxation.model.columns, relaxation.root_values[relaxation.model.first_column :]
    for target in range(2, 11):
        alone = amounts[columns.is_return & (columns.head == target)].sum()
        onward = amounts[~columns.is_return & ((columns.head == target) | (columns.tail == target))]
        assert alone + onward.max() <= 1 + 1e-3
