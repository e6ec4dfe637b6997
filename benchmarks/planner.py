"""Times the planner on a suite of missions, checks every plan, and saves the results for `benchmarks.planner_plot`."""

import argparse
import json
import math
import resource
import statistics
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from benchmarks import instances
from benchmarks.instances import Instance
from pilotage import NoPlanError
from pilotage.io.files import write_atomically
from planner import plan_mission
from planner.budget import Budget
from planner.search import jit_cache as compiled

RESULTS = Path("out/benchmarks")


class Result(NamedTuple):
    name: str
    stops: int
    seconds: float
    proven: bool
    cost: float
    bound: float
    peer_seconds: float = math.nan


def measure(instance: Instance, limit_s: float) -> Result:
    mission, started_s = instance.mission, time.perf_counter()
    stops = len(mission.robots) + len(mission.targets)
    try:
        plan = plan_mission(mission, time_limit_s=limit_s)
    except NoPlanError as error:
        proven = str(error).startswith("no plan exists")
        return Result(instance.name, stops, time.perf_counter() - started_s, proven, math.inf, math.inf)
    seconds = time.perf_counter() - started_s
    instance.check(plan)
    return Result(instance.name, stops, seconds, plan.status == "optimal", plan.cost.total, plan.lower_bound)


def show(result: Result, instance: Instance, remark: str = "") -> None:
    known = f"{result.cost / instance.known_cost - 1:+.3%} on {instance.known_cost:g}" if instance.row else ""
    gap = "proven" if result.proven else f"gap {1 - result.bound / result.cost:.2%}"
    print(f"{result.name:18} {result.seconds:6.2f} s  {result.cost:10.2f}  {gap:10}  {known} {remark}", flush=True)


def spread(seconds: Iterable[float]) -> str:
    times = list(seconds)
    return f"median {statistics.median(times):.3f} s, total {sum(times):.1f} s, worst {max(times):.2f} s"


def paper(chosen: list[Instance], limit_s: float) -> list[Result]:
    from benchmarks import paper_peer

    results = []
    for instance in chosen:
        mission, started_s = instance.mission, time.perf_counter()
        peer_cost = paper_peer.optimal_cost(mission)
        peer_seconds = time.perf_counter() - started_s
        result = measure(instance, limit_s)._replace(peer_seconds=peer_seconds)
        costs = peer_cost, result.cost
        if not result.proven or not all(math.isclose(cost, instance.known_cost, abs_tol=1e-3) for cost in costs):
            sys.exit(f"{instance.name}: the peer and we found {costs}, but the optimum is {instance.known_cost}")
        results.append(result)
    print(f"peer: {spread(r.peer_seconds for r in results)}\nours: {spread(r.seconds for r in results)}")
    print(f"our total is {sum(r.seconds for r in results) / sum(r.peer_seconds for r in results):.2f} of the peer's")
    return results


def published(chosen: list[Instance], limit_s: float) -> list[Result]:
    results, matched, excess = [], 0, []
    for instance in chosen:
        results.append(result := measure(instance, limit_s))
        show(result, instance, f"({instance.row['status']} in {instance.row['seconds']} s)")
        # Published costs have two decimals, and may be 0.01 % above the optimum.
        matched += -1e-4 * instance.known_cost - 0.005 <= result.cost - instance.known_cost <= 0.005
        excess.append(result.cost / instance.known_cost - 1)
    published_s = sum(float(instance.row["seconds"]) for instance in chosen)
    print(f"of {len(results)}: {sum(r.proven for r in results)} proven, {matched} match the published cost")
    print(f"against it: mean {statistics.mean(excess):+.3%}, worst {max(excess):+.3%}, best {min(excess):+.3%}")
    print(f"{spread(r.seconds for r in results)}; the published total, on another computer, is {published_s:.0f} s")
    return results


def large(chosen: list[Instance], limit_s: float) -> list[Result]:
    results = []
    for instance in chosen:
        results.append(measure(instance, limit_s if len(instance.mission.targets) > 200 else limit_s / 2))
        show(results[-1], instance, f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    return results


def tsplib(chosen: list[Instance], limit_s: float) -> list[Result]:
    from benchmarks import pyvrp_peer

    results = []
    for instance in chosen:
        results.append(measure(instance, limit_s if len(instance.mission.targets) > 130 else limit_s / 2))
        remark = ""
        if not results[-1].proven:
            length = pyvrp_peer.tour_length(instance.mission, limit_s)
            remark = f"; PyVRP {length:.2f}, {length / instance.known_cost - 1:+.3%}"
        show(results[-1], instance, remark)
    return results


SUITES = {
    "paper": (paper, instances.paper),
    "published": (published, lambda: instances.published(20, 25)),
    "short-range": (published, lambda: instances.published(15)),
    "large": (large, lambda: [instances.large(*size) for size in ((50, 3), (100, 4), (200, 8), (500, 12), (1000, 20))]),
    "tsplib": (tsplib, instances.tsplib),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", metavar="PREFIX", help="names to run; the results are then not saved")
    parser.add_argument("--time-limit", type=float, default=60, help="halved for the smaller large and tsplib missions")
    arguments = parser.parse_args()
    run, load = SUITES[arguments.suite]
    compiled.annealer(Budget())  # Compiling is paid once for each installation, so it is left out.
    chosen = [instance for instance in load() if instance.name.startswith(tuple(arguments.only or [""]))]
    results = run(chosen, arguments.time_limit)
    if not arguments.only:
        write_atomically(RESULTS / f"{arguments.suite}.json", json.dumps([result._asdict() for result in results]))


if __name__ == "__main__":
    main()
