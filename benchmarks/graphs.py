"""The cut loop's graph routines against networkx's, on the support graphs that planning really makes.

python -m benchmarks.graphs [--instances N]
"""

import argparse
import copy
import itertools
import subprocess
import sys
import time
from collections.abc import Callable
from unittest import mock

import networkx as nx

from benchmarks import instances
from planner import plan_mission
from planner.milp.cuts import subtours
from planner.milp.cuts.graph import Graph, components, light_cuts


def support_graphs(chosen: list[instances.Instance]) -> list[Graph]:
    graphs = []

    def note(graph: Graph) -> list[list[int]]:
        graphs.append(copy.deepcopy(graph))
        return components(graph)

    with mock.patch.object(subtours, "components", note):
        for instance in chosen:
            plan_mission(instance.mission, time_limit_s=5)
    return graphs


def mean_us(routine: Callable[[object], object], graphs: list) -> float:
    """The best of three passes. Copying, like building networkx's graphs, is not timed."""
    times_s = []
    for _ in range(3):
        copies, started_s = copy.deepcopy(graphs), time.process_time()
        for graph in copies:
            routine(graph)
        times_s.append(time.process_time() - started_s)
    return 1e6 * min(times_s) / len(graphs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10, help="of the paper's recipe")
    count = parser.parse_args().instances
    feasible = (instance for instance in instances.paper() if instance.row["cost"] != "infeasible")
    suites = {"paper": list(itertools.islice(feasible, count)), "100 targets": [instances.large(100, 4)]}
    print("| missions | routine | graphs | ours (µs) | networkx (µs) | ratio |\n" + "|---" * 6 + "|")
    for suite, chosen in suites.items():
        every = support_graphs(chosen)[:200]
        connected = [graph for graph in every if len(components(graph)) == 1]
        for name, graphs, ours, theirs in (
            ("components", every, components, lambda graph: list(nx.connected_components(graph))),
            ("minimum cut", connected, lambda graph: light_cuts(graph, 2 - 1e-3), nx.stoer_wagner),
        ):
            converted = [
                nx.Graph({i: {j: {"weight": x} for j, x in arcs.items()} for i, arcs in g.items()}) for g in graphs
            ]
            ours_us, theirs_us = mean_us(ours, graphs), mean_us(theirs, converted)
            print(f"| {suite} | {name} | {len(graphs)} | {ours_us:.0f} | {theirs_us:.0f} | {theirs_us / ours_us:.1f} |")
    timing = "import time; t = time.process_time(); import networkx; print(time.process_time() - t)"
    print(f"\nImporting networkx takes {float(subprocess.check_output([sys.executable, '-c', timing])):.2f} s.")


if __name__ == "__main__":
    main()
