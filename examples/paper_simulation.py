"""The paper's simulation: one plan, driven with a brisk heading gain and with a lazy one.

python examples/paper_simulation.py [DIR]
"""

import argparse
from pathlib import Path

from pilotage import load_mission, save_plan
from planner import plan_mission
from sim import simulate

HEADING_GAINS = (2.0, 0.4)


def main() -> int:
    parser = argparse.ArgumentParser(description="Plan the paper's simulation and write a report for each gain.")
    parser.add_argument("out", metavar="DIR", nargs="?", type=Path, default=Path("out/paper"))
    out = parser.parse_args().out

    plan = plan_mission(load_mission(Path(__file__).with_suffix(".yaml")))
    save_plan(plan, out / "plan.json")
    print(f"Plan: {plan.status}, {plan.cost.travel:.1f} m of travel, {len(plan.landmarks)} landmarks")

    completed = True
    for gain in HEADING_GAINS:
        folder = out / f"gain-{gain}"
        summary = simulate(plan, folder, heading_gain=gain)
        completed &= summary.completed
        print(
            f"Gain {gain}: {summary.targets_visited} of {summary.targets_total} targets in {summary.duration_s:.0f} s. "
            f"Report: {folder / 'report.html'}"
        )
    return 0 if completed else 1


if __name__ == "__main__":
    raise SystemExit(main())
