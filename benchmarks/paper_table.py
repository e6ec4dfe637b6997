"""Solves the paper's 180 instances, checks each against its proven optimum, and prints its table 1 beside ours."""

import argparse
import importlib
import math
import statistics
import sys
from collections import defaultdict

from benchmarks import instances
from planner.assembly import assemble
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.planning import SOLVERS
from planner.problem import Problem
from planner.solution import Incumbent
from planner.strategy import Strategy

# Mean cuts and landmarks by robots and vertices, from Wang, Misra, Rathinam, Sharma and Sundar.
PAPER = {
    (2, 20): (19.8, 9.4), (2, 25): (24.6, 9.0), (2, 30): (138.2, 8.8),
    (3, 20): (25.2, 9.2), (3, 25): (56.7, 8.6), (3, 30): (96.8, 8.9),
    (4, 20): (17.6, 9.0), (4, 25): (52.4, 8.5), (4, 30): (82.0, 9.1),
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", choices=SOLVERS, default="scip")
    parser.add_argument("--max-vertices", type=int, default=30)
    arguments = parser.parse_args()
    backend = importlib.import_module(SOLVERS[arguments.solver]).solve
    results, matched = defaultdict(list), 0
    for instance in instances.paper():
        size = int(instance.row["robots"]), int(instance.row["vertices"])
        if size[1] > arguments.max_vertices:
            continue
        problem = Problem(instance.mission)
        incumbent = Incumbent(problem)
        strategy = Strategy(problem, Legs(problem), backend, incumbent, seed=0)
        strategy.run(Budget())
        if not incumbent.is_proven or not math.isclose(incumbent.cost, instance.known_cost, abs_tol=1e-3):
            sys.exit(f"{instance.name}: cost {incumbent.cost}, but the optimum is {instance.known_cost}")
        matched += 1
        if incumbent.solution:
            instance.check(assemble(problem, incumbent.solution, incumbent.bound))
            results[size].append((strategy.route_cut_count, len(incumbent.solution.sites)))
    print("| robots | vertices | cuts, paper | cuts, ours | landmarks, paper | landmarks, ours |\n" + "|---" * 6 + "|")
    for size, rows in sorted(results.items()):
        cuts, landmarks = map(statistics.mean, zip(*rows, strict=True))
        print(f"| {size[0]} | {size[1]} | {PAPER[size][0]} | {cuts:.1f} | {PAPER[size][1]} | {landmarks:.1f} |")
    print(f"\n{matched} instances match their proven optimum, and every plan passes the independent check.")


if __name__ == "__main__":
    main()
