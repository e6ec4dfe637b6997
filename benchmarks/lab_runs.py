"""The lab's plan for the real camera beside the paper's all-round assumption, driven on the same seeds.

python -m benchmarks.lab_runs [--runs N] [--time-limit S] [--plans NAME...]
"""

import argparse

from msgspec.structs import replace

from cli.demo import demo_mission
from pilotage import Mission, load_mission
from pilotage.bundled import example_path
from planner import plan_mission
from sim import simulate_runs


def missions() -> dict[str, Mission]:
    cheapest = load_mission(example_path("lab.yaml"))
    paper = replace(cheapest, localization=replace(cheapest.localization, assume_full_view=True))
    return {"cheapest": cheapest, "paper": paper, "demo": demo_mission(), "blind": demo_mission()}


def main() -> None:
    known = missions()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", nargs="+", choices=list(known), default=list(known))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    print("| plan | cost | landmarks | completed | collisions | median RMSE | worst miss, 95 % | in 3 sigma | time |")
    print("|---" * 9 + "|")
    for name in arguments.plans:
        plan = plan_mission(known[name], time_limit_s=arguments.time_limit)
        runs = simulate_runs(plan, arguments.runs, blind=name == "blind", progress=True)
        assert runs.position_rmse_m is not None
        print(
            f"| {name} | {plan.cost.total:.2f} | {len(plan.landmarks)} | {runs.completion_rate:.1%} "
            f"| {runs.collisions} | {100 * runs.position_rmse_m.p50:.1f} cm | {100 * runs.worst_miss_m.p95:.1f} cm "
            f"| {runs.within_3sigma:.3f} | {runs.duration_s.p50:.0f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
