import numpy as np
import pytest
from hypothesis import given, settings

from planner import plan_faults
from planner.assembly import assemble
from planner.budget import Budget
from planner.geometry.legs import Legs, possible_pairs
from planner.problem import Problem
from planner.search import Annealer, jit_cache, tables
from planner.search.anneal import anneal
from planner.search.edits import end_move, undo_move
from planner.search.loops import regraft
from planner.search.state import MISSING_LANDMARKS, TRAVEL_M, UNUSABLE_LEGS
from planner.solution import Incumbent, Solution
from tests.planner.missions import scattered, tiny_missions

NARROW_VIEW = {"camera": {"range_m": 50, "fov_deg": 100}, "segment_m": 10, "max_blind_m": 12, "clearance_m": 3}


def annealed(mission, run, moves):
    problem = Problem(mission)
    legs = Legs(problem)
    for number, group in enumerate(problem.groups):
        legs.survey(group.camera, np.nonzero(possible_pairs(problem, number)))
    data = tables.build_search_data(problem, legs, tables.nearest_targets(problem), 0.0)
    state = tables.build_state(data, Solution((), ()), 12345)
    record = tables.empty_best_seen(state)
    run(data, state, record, moves, 3.0)
    return problem, data, state, record


@settings(max_examples=60)
@given(tiny_missions().filter(lambda mission: Problem(mission).may_serve.any(0).sum() == len(mission.targets)))
def test_running_totals_match_a_fresh_count_and_the_record_is_valid(mission):
    problem, data, state, record = annealed(mission, anneal, 40)
    fresh = tables.build_state(data, tables.read_solution(state), 1)
    assert state.totals == pytest.approx(fresh.totals, abs=1e-6)
    assert list(state.counts[[MISSING_LANDMARKS, UNUSABLE_LEGS]]) == list(
        fresh.counts[[MISSING_LANDMARKS, UNUSABLE_LEGS]]
    )
    assert list(state.legs_blocking_site) == list(fresh.legs_blocking_site)
    if record.cost[0] < np.inf:
        assert plan_faults(assemble(problem, tables.read_solution(record), 0)) == []


@pytest.mark.parametrize("rules", [{"segment_m": 10}, NARROW_VIEW])
def test_compiled_and_plain_search_take_the_same_steps(rules):
    mission = scattered(18, 2, seed=3, **rules)
    plain, fast = (annealed(mission, run, 300)[2] for run in (anneal, jit_cache.compiled_anneal(Budget())))
    assert tables.read_solution(plain) == tables.read_solution(fast)


def test_a_regraft_adds_no_more_than_it_may_can_be_undone_and_merges_and_splits_trips():
    problem, data, state, _ = annealed(scattered(40, 4, seed=2, landmarks_in_view=0), anneal, 0)
    changes_in_trips = set()
    for attempt in range(1500):
        before, before_m = tables.read_solution(state), state.totals[TRAVEL_M]
        if regraft(data, state, 4 + attempt % 40, 10.0):
            after = tables.read_solution(state)
            assert sorted(target for trip in after.trips for target in trip.targets) == list(problem.targets)
            assert after.cost(problem) == pytest.approx(state.totals[TRAVEL_M])
            assert state.totals[TRAVEL_M] <= before_m + 10.0
            changes_in_trips.add(len(after.trips) - len(before.trips))
            if attempt % 2:
                undo_move(data, state)
                assert tables.read_solution(state) == before
        end_move(state)
    assert changes_in_trips == {-1, 0, 1}


def test_the_search_improves_a_large_first_plan_and_keeps_it_valid():
    problem = Problem(scattered(150, 5, seed=4, side_m=220, segment_m=10, clearance_m=1))
    incumbent = Incumbent(problem)
    search = Annealer(problem, Legs(problem), incumbent, seed=0)
    search.construct(Budget())
    first_cost = incumbent.cost
    search.improve(60_000, Budget())
    assert incumbent.cost < 0.96 * first_cost < np.inf
    assert plan_faults(assemble(problem, incumbent.solution, 0)) == []


def test_the_search_goes_on_uncompiled_while_the_compiler_is_not_ready(monkeypatch):
    monkeypatch.setattr(jit_cache, "compiled_anneal", lambda patience: None)
    problem = Problem(scattered(15, 2, seed=1))
    incumbent = Incumbent(problem)
    search = Annealer(problem, Legs(problem), incumbent, seed=0)
    search.construct(Budget())
    first_cost = incumbent.cost
    search.improve(1000, Budget())
    assert incumbent.cost < first_cost
