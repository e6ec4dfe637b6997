from collections import Counter
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from planner.geometry.reachability import reachable_from
from planner.milp.cuts.graph import add_arc, components, cut_below, light_cuts, undirected
from planner.milp.decoding import euler_circuit

NODES = range(7)
edge_lists = st.lists(st.sampled_from([0.0, 0.0, 0.25, 0.5, 1.0]), min_size=21, max_size=21).map(
    lambda weights: [(*pair, weight) for pair, weight in zip(combinations(NODES, 2), weights, strict=True)]
)
SIDES = [set(side) for size in range(1, 7) for side in combinations(NODES, size)]


def weight(edges, side):
    return sum(capacity for one, other, capacity in edges if (one in side) != (other in side))


@given(edge_lists)
def test_light_cuts_are_light_and_include_the_minimum(edges):
    lightest = min(weight(edges, side) for side in SIDES)
    found = [weight(edges, side) for side in light_cuts(undirected(edges), 1.9)]
    assert all(cut < 1.9 for cut in found)
    assert min(found, default=1.9) == min(lightest, 1.9)


@given(edge_lists)
def test_cut_below_finds_the_minimum_cut_between_two_nodes(edges):
    lightest = min(weight(edges, side) for side in SIDES if 0 in side and 6 not in side)
    side = cut_below(undirected(edges), {0: 99}, {6: 99}, 1.9)
    assert (1.9 if side is None else weight(edges, side)) == min(lightest, 1.9)


# networkx is the oracle on graphs that are too large to enumerate.
nodes = st.integers(0, 19)
sparse_edges = st.dictionaries(
    st.tuples(nodes, nodes).filter(lambda pair: pair[0] != pair[1]), st.sampled_from([0.25, 0.5, 1.0]), max_size=50
).map(lambda weights: [(*pair, weight) for pair, weight in weights.items()])


def oracle_of(graph, kind=nx.Graph):
    return kind({tail: {head: {"weight": w} for head, w in arcs.items()} for tail, arcs in graph.items()})


@given(sparse_edges)
def test_components_agree_with_networkx(edges):
    graph = undirected(edges)
    assert sorted(map(sorted, components(graph))) == sorted(map(sorted, nx.connected_components(oracle_of(graph))))


@given(sparse_edges)
def test_the_minimum_cut_agrees_with_networkx(chords):
    edges = [(node, (node + 1) % 20, 0.5) for node in range(20)] + chords
    lightest, _ = nx.stoer_wagner(oracle_of(undirected(edges)))
    assert min(weight(edges, side) for side in light_cuts(undirected(edges), lightest + 0.1)) == lightest
    assert light_cuts(undirected(edges), lightest) == []


@given(sparse_edges)
def test_a_directed_flow_between_several_nodes_agrees_with_networkx(arcs):
    graph, supply, demand = {}, {0: 1.0, 1: 0.5, 2: 2.0}, {2: 0.25, 3: 1.0, 4: 2.0}
    for arc in arcs:
        add_arc(graph, *arc)
    ends = [("source", node, x) for node, x in supply.items()] + [(node, "sink", x) for node, x in demand.items()]
    oracle = oracle_of(graph, nx.DiGraph)
    oracle.add_weighted_edges_from(ends)
    flow = nx.maximum_flow_value(oracle, "source", "sink", capacity="weight")
    side = {"source", *cut_below(graph, supply, demand, flow + 0.1)}
    assert sum(x for tail, head, x in arcs + ends if tail in side and head not in side) == flow
    assert cut_below(graph, supply, demand, flow) is None


@given(sparse_edges)
def test_reachability_agrees_with_networkx(arcs):
    usable = np.zeros((20, 20), bool)
    for tail, head, _ in arcs:
        usable[tail, head] = True
    oracle = nx.DiGraph(usable)
    reached = reachable_from(usable, np.arange(20) < 2)
    assert set(np.flatnonzero(reached)) == {0, 1} | nx.descendants(oracle, 0) | nx.descendants(oracle, 1)


@given(st.lists(nodes.filter(bool), min_size=1, max_size=30), st.booleans())
def test_an_euler_circuit_drives_the_same_legs_as_that_of_networkx(walk, directed):
    legs = [(tail, head) for tail, head in pairwise([0, *walk, 0]) if tail != head]
    onward = {}
    for tail, head in sorted(legs if directed else legs + [leg[::-1] for leg in legs]):
        onward.setdefault(tail, []).append(head)
    key, oracle = (tuple, nx.MultiDiGraph(legs)) if directed else (frozenset, nx.MultiGraph(legs))
    circuit = euler_circuit(onward, 0, directed)
    assert circuit[0] == circuit[-1] == 0
    assert Counter(map(key, pairwise(circuit))) == Counter(map(key, nx.eulerian_circuit(oracle, 0)))
