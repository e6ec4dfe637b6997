"""Runs the example fault scenarios on examples/fault_room.yaml, and prints how each ended.

python -m benchmarks.faults [--fidelity full] [--seeds N] [NAME ...]
"""

import argparse
from collections import Counter

from tqdm import tqdm

from pilotage import InputError, Plan, load_mission
from pilotage.bundled import example_path
from planner import plan_mission
from sim import Summary, simulate
from sim.settings import FIDELITIES, Fidelity

SCENARIOS = example_path("faults")


def outcome(summary: Summary) -> str:
    (robot,) = summary.robots
    if summary.collisions or robot.state not in ("done", "failed"):
        return f"UNSAFE ({'; '.join(summary.problems)})"
    if robot.state == "failed":
        return f"stopped ({robot.reason.partition(':')[0]})"
    if not summary.completed:
        return "MISSED A TARGET"
    incidents = dict.fromkeys(incident.partition(":")[0] for incident in robot.incidents)
    return f"completed ({', '.join(incidents)})" if incidents else "completed"


def row(plan: Plan, name: str, fidelity: Fidelity, seeds: int) -> str:
    try:
        runs = [simulate(plan, fidelity=fidelity, seed=s, faults=SCENARIOS / f"{name}.yaml") for s in range(seeds)]
    except InputError as error:
        return f"| `{name}` | refused: {error} | |"
    outcomes = "; ".join(f"{count} {words}" for words, count in Counter(map(outcome, runs)).most_common())
    misses_m = [run.robots[0].worst_miss_m for run in runs if run.robots[0].state == "done"]
    return f"| `{name}` | {outcomes} | {f'{100 * max(misses_m):.0f} cm' if misses_m else ''} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=sorted(path.stem for path in SCENARIOS.glob("*.yaml")))
    parser.add_argument("--fidelity", choices=FIDELITIES, default="fast")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    plan = plan_mission(load_mission(example_path("fault_room.yaml")))
    print("| scenario | outcomes | worst miss |\n|---|---|---|")
    for name in tqdm(arguments.names, leave=False, disable=None):
        tqdm.write(row(plan, name, arguments.fidelity, arguments.seeds))


if __name__ == "__main__":
    main()
