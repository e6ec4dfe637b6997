from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from planner.milp.cuts.graph import cut_below, light_cuts, undirected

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
