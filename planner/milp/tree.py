"""Branch-cut-and-price on the relaxation itself, always at the node of least bound.

Unlike a solver's tree it has nothing to set up, holds for every leg and not only a core, and branches on sums. Its
nodes are slower, so it serves where few are needed, or where the first few raise the bound most.
"""

import heapq
import itertools
import math

from planner.budget import Budget
from planner.milp.branching import split
from planner.milp.model import Branch
from planner.milp.relaxation import Relaxation
from planner.solution import Incumbent


def grow_tree(relaxation: Relaxation, incumbent: Incumbent, budget: Budget, node_limit: int) -> None:
    """The model must not be mixed. Nothing comes of a relaxation that is not yet solved."""
    open_nodes: list[tuple[float, int, tuple[Branch, ...]]] = []
    numbers, least_of_closed = itertools.count(), math.inf
    bound, branches, values = incumbent.bound, tuple[Branch, ...](), relaxation.root_values
    for nodes_left in range(node_limit, -1, -1):
        halves = split(relaxation.model, values) if values is not None and bound < incumbent.cutoff else ()
        for half in halves:
            heapq.heappush(open_nodes, (bound, next(numbers), (*branches, half)))
        if not halves:
            least_of_closed = min(least_of_closed, bound)
        incumbent.raise_bound(min(least_of_closed, open_nodes[0][0] if open_nodes else math.inf))
        if not (open_nodes and nodes_left) or incumbent.is_proven or budget.spent:
            return
        inherited, _, branches = heapq.heappop(open_nodes)
        bound, values = relaxation.bound_under(branches, incumbent, budget)
        bound = max(bound, inherited)
