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
from planner.search import jit_cache

RESULTS = Path("out/benchmarks")


class Measurement(NamedTuple):
    name: str
    stops: int
    seconds: float
    proven: bool
    cost: float
    bound: float
    peer_seconds: float = math.nan
    peer_callback_seconds: float = math.nan


def measure(instance: Instance, limit_s: float) -> Measurement:
    mission, started_s = instance.mission, time.perf_counter()
    stops = len(mission.robots) + len(mission.targets)
    try:
        plan = plan_mission(mission, time_limit_s=limit_s)
    except NoPlanError as error:
        proven = str(error).startswith("no plan exists")
        return Measurement(instance.name, stops, time.perf_counter() - started_s, proven, math.inf, math.inf)
    seconds = time.perf_counter() - started_s
    instance.check(plan)
    return Measurement(instance.name, stops, seconds, plan.status == "optimal", plan.cost.total, plan.lower_bound)


def show(result: Measurement, instance: Instance, remark: str = "") -> None:
    known = f"{result.cost / instance.known_cost - 1:+.3%} on {instance.known_cost:g}" if instance.row else ""
    gap = "proven" if result.proven else f"gap {1 - result.bound / result.cost:.2%}"
    print(f"{result.name:18} {result.seconds:6.2f} s  {result.cost:10.2f}  {gap:10}  {known} {remark}", flush=True)


def spread(seconds: Iterable[float]) -> str:
    times = list(seconds)
    return f"median {statistics.median(times):.3f} s, total {sum(times):.1f} s, worst {max(times):.2f} s"


def against_peer(results: list[Measurement]) -> str:
    """A total alone would mislead: one slow instance can be most of it, and part of the peer is our own Python."""
    ratios = [r.seconds / r.peer_seconds for r in results]
    peer_s, slowest = sum(r.peer_seconds for r in results), max(results, key=lambda r: r.peer_seconds)
    callbacks_s = sum(r.peer_callback_seconds for r in results)
    return (
        f"peer: {spread(r.peer_seconds for r in results)}\n"
        f"ours: {spread(r.seconds for r in results)}\n"
        f"our time over the peer's: total {sum(r.seconds for r in results) / peer_s:.2f}; by instance, median "
        f"{statistics.median(ratios):.2f} and geometric mean {statistics.geometric_mean(ratios):.2f}\n"
        f"we are quicker on {sum(ratio < 1 for ratio in ratios)} of {len(ratios)}\n"
        f"the peer's slowest instance, {slowest.name}, is {slowest.peer_seconds / peer_s:.0%} of its total\n"
        f"the peer spent {callbacks_s / peer_s:.0%} of its time in our Python callbacks"
    )


def paper(chosen: list[Instance], limit_s: float) -> list[Measurement]:
    from benchmarks import paper_peer

    results = []
    for instance in chosen:
        mission, started_s = instance.mission, time.perf_counter()
        peer_cost, callback_seconds = paper_peer.optimal_cost(mission)
        peer_seconds = time.perf_counter() - started_s
        result = measure(instance, limit_s)._replace(peer_seconds=peer_seconds, peer_callback_seconds=callback_seconds)
        costs = peer_cost, result.cost
        if not result.proven or not all(math.isclose(cost, instance.known_cost, abs_tol=1e-3) for cost in costs):
            sys.exit(f"{instance.name}: the peer and we found {costs}, but the optimum is {instance.known_cost}")
        results.append(result)
    print(against_peer(results))
    return results


def published(chosen: list[Instance], limit_s: float) -> list[Measurement]:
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


def large(chosen: list[Instance], limit_s: float) -> list[Measurement]:
    results = []
    for instance in chosen:
        results.append(measure(instance, limit_s if len(instance.mission.targets) > 200 else limit_s / 2))
        show(results[-1], instance, f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    return results


def seeds(chosen: list[Instance], limit_s: float) -> list[Measurement]:
    results = large(chosen, limit_s)
    gaps = [1 - result.bound / result.cost for result in results]
    print(f"gap: median {statistics.median(gaps):.2%}, worst {max(gaps):.2%}")
    return results


def tsplib(chosen: list[Instance], limit_s: float) -> list[Measurement]:
    results = []
    for instance in chosen:
        results.append(measure(instance, limit_s if len(instance.mission.targets) > 130 else limit_s / 2))
        show(results[-1], instance)
    return results


SUITES = {
    "paper": (paper, instances.paper),
    "published": (published, lambda: instances.published(20, 25)),
    "short-range": (published, lambda: instances.published(15)),
    "large": (large, lambda: [instances.large(*size) for size in ((50, 3), (100, 4), (200, 8), (500, 12), (1000, 20))]),
    "large-seeds": (seeds, lambda: [instances.large(200, 8, seed) for seed in range(8)]),
    "tsplib": (tsplib, instances.tsplib),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", metavar="PREFIX", help="names to run; the results are then not saved")
    parser.add_argument("--time-limit", type=float, default=60, help="halved for the smaller large and tsplib missions")
    arguments = parser.parse_args()
    run, load = SUITES[arguments.suite]
    jit_cache.compiled_anneal(Budget())  # Compiling is paid once for each installation, so it is left out.
    chosen = [instance for instance in load() if instance.name.startswith(tuple(arguments.only or [""]))]
    results = run(chosen, arguments.time_limit)
    if not arguments.only:
        write_atomically(RESULTS / f"{arguments.suite}.json", json.dumps([result._asdict() for result in results]))


if __name__ == "__main__":
    main()
