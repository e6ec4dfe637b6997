"""Traffic control's own graph code, checked against networkx."""

import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planner.traffic.conflict_zones import Lane, _connected, conflict_zones
from planner.traffic.precedence import _HANDOVER_S, timetable
from tests.station.traffic.test_reservations import loop


@given(st.sets(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=50))
def test_conflict_zones_are_the_connected_components_of_the_clashing_cells(cells):
    grid = nx.strong_product(nx.path_graph(10), nx.path_graph(10))
    found = _connected(np.array(sorted(cells), np.int64).reshape(-1, 2))
    expected = sorted(sorted(component) for component in nx.connected_components(grid.subgraph(cells)))
    assert [list(map(tuple, group.tolist())) for group in found] == expected


@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_a_timetable_is_the_longest_paths_of_the_dependency_graph_and_a_cycle_is_a_deadlock(seed):
    draw = random.Random(seed)
    depots = [(0, 0), (4, 0), (0, 4), (4, 4)]
    lanes = [
        Lane(loop(at, *[(draw.uniform(1, 3), draw.uniform(1, 3)) for _ in range(2)])) for at in depots[: 2 + seed % 3]
    ]
    chosen = [draw.choice([option for option in zone.precedences if option]) for zone in conflict_zones(lanes)]
    graph = nx.DiGraph()
    for robot, lane in enumerate(lanes):
        graph.add_edge("now", (robot, 0), weight=0)
        for cell, takes_s in enumerate(np.diff(lane.entry_s)):
            graph.add_edge((robot, cell), (robot, cell + 1), weight=-takes_s)
    for leader, follower, cells, needs in chosen:
        for cell, need in zip(cells.tolist(), needs.tolist(), strict=True):
            graph.add_edge((leader, need), (follower, cell), weight=-_HANDOVER_S)

    times = timetable(lanes, chosen, [0] * len(lanes), [0.0] * len(lanes))
    assert (times is not None) == nx.is_directed_acyclic_graph(graph)
    if times is not None:
        negated_s = nx.single_source_bellman_ford_path_length(graph, "now")
        for robot, own in enumerate(times):
            assert own == pytest.approx([-negated_s[robot, cell] for cell in range(len(own))])
