import csv
import math

import msgspec
import pytest
from hypothesis import given, settings
from msgspec.structs import replace

from benchmarks.instances import reference_tool
from pilotage import Mission, NoPlanError, save_plan
from planner import plan_mission, strategy
from tests.planner.milp.brute_force import cheapest_cost, cheapest_cost_with_revisits, outcomes
from tests.planner.missions import mission, scattered, tiny_missions


def proven_cost(mission, solver="scip"):
    try:
        plan = plan_mission(mission, solver=solver, time_limit_s=math.inf)
    except NoPlanError:
        return math.inf
    assert plan.status == "optimal"
    assert plan.cost.total * (1 - 1e-6) <= plan.lower_bound <= plan.cost.total
    return plan.cost.total


@settings(max_examples=200)
@given(tiny_missions())
def test_scip_matches_brute_force(mission):
    assert proven_cost(mission) == pytest.approx(cheapest_cost(mission), rel=2e-6)


@settings(max_examples=12)
@given(tiny_missions())
def test_mip_matches_brute_force(mission):
    assert proven_cost(mission, "mip") == pytest.approx(cheapest_cost(mission), rel=2e-6)


def check_makespan(mission, solver):
    mission = replace(mission, objective="makespan")
    possible = list(outcomes(mission))
    if not possible:
        assert proven_cost(mission, solver) == math.inf
        return
    plan = plan_mission(mission, solver=solver, time_limit_s=math.inf)
    quickest_s = min(possible)[0]
    assert (plan.status, plan.makespan_s, plan.lower_bound) == ("optimal", *[pytest.approx(quickest_s, rel=2e-6)] * 2)
    assert plan.cost.total == pytest.approx(min(cost for s, cost in possible if s < quickest_s + 1e-7), rel=2e-6)


@settings(max_examples=120)
@given(tiny_missions())
def test_scip_finds_the_cheapest_of_the_quickest_plans(mission):
    check_makespan(mission, "scip")


@settings(max_examples=6)
@given(tiny_missions())
def test_mip_finds_the_cheapest_of_the_quickest_plans(mission):
    check_makespan(mission, "mip")


@settings(max_examples=80)
@given(tiny_missions(limits=False))
def test_with_revisits_the_bound_is_true_and_an_all_round_view_is_solved_exactly(mission):
    mission = replace(mission, revisits=True)
    optimum = cheapest_cost_with_revisits(mission)
    if mission.localization.assume_full_view or optimum == math.inf:
        assert proven_cost(mission) == pytest.approx(optimum, rel=2e-6)
    elif cheapest_cost(mission) < math.inf:
        plan = plan_mission(mission)
        assert plan.lower_bound - 1e-6 <= optimum <= plan.cost.total + 1e-6 <= cheapest_cost(mission) + 1e-4


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"segment_m": 10, "clearance_m": 4},
        {"camera": {"range_m": 60, "fov_deg": 120}, "segment_m": 10, "max_blind_m": 15},
    ],
)
def test_the_back_ends_agree(monkeypatch, rules):
    monkeypatch.setattr(strategy, "_SMALL_TREE_NODES", 0)
    instance = scattered(10, 3, seed=5, **rules)
    assert proven_cost(instance, "mip") == pytest.approx(proven_cost(instance), rel=2e-6)
    assert proven_cost(instance) < math.inf


def test_a_there_and_back_trip_needs_two_landmarks_not_four():
    assert proven_cost(mission([(0, 0)], [(10, 0)], [(5, y) for y in range(1, 5)])) == pytest.approx(22)


@pytest.mark.parametrize("targets", [[(4, 0)], [(4, 0), (6, 0)], [(4, 0), (5, 0), (6, 0)]])
def test_no_route_runs_from_one_depot_to_another(targets):
    cost = proven_cost(mission([(0, 0), (10, 0)], targets, landmarks_in_view=0))
    assert cost == pytest.approx(2 * targets[-1][0])


def test_two_robots_far_apart_each_keep_their_own_route():
    plan = plan_mission(mission([(0, 0), (90, 0)], [(1, 1), (2, 0), (91, 1), (92, 0)], landmarks_in_view=0))
    assert [sorted(route.targets) for route in plan.routes] == [["t0", "t1"], ["t2", "t3"]]


def test_a_site_exactly_at_the_range_counts():
    assert proven_cost(mission([(0, 0)], [(6, 0)], [(3, 4), (3, -4)], {"range_m": 5, "fov_deg": 360})) == 14


def test_targets_may_share_a_place_with_each_other_and_with_a_depot():
    assert proven_cost(mission([(0, 0)], [(0, 0), (3, 0), (3, 0)], [(1, 1), (2, 1)])) == pytest.approx(8)


@pytest.mark.parametrize(
    ("solver", "tree_nodes", "rows"),
    [("scip", 40, slice(0, 180, 3)), ("scip", 0, slice(1, 180, 12)), ("mip", 0, slice(0, 60, 12))],
)
def test_the_proven_optima_of_the_papers_instances(shared, tmp_path, monkeypatch, solver, tree_nodes, rows):
    monkeypatch.setattr(strategy, "_SMALL_TREE_NODES", tree_nodes)
    maker, checker = reference_tool("make_mission"), reference_tool("check_plan")
    with (shared / "missions" / "paper_optima.csv").open() as file:
        optima = sorted(csv.DictReader(file), key=lambda row: row["vertices"])
    for row in optima[rows]:
        fields = maker.paper(row["vertices"], row["robots"], row["seed"])
        if row["cost"] == "infeasible":
            assert proven_cost(msgspec.convert(fields, Mission), solver) == math.inf
            continue
        plan = plan_mission(msgspec.convert(fields, Mission), solver=solver)
        assert (plan.status, plan.cost.total) == ("optimal", pytest.approx(float(row["cost"]), abs=1e-3)), row
        (tmp_path / "mission.json").write_bytes(msgspec.json.encode(fields))
        save_plan(plan, tmp_path / "plan.json")
        assert checker.check(tmp_path / "mission.json", tmp_path / "plan.json")[0] == []
