"""Format 2 on real floors: how many markers a plan takes, and whether it can be driven at `fast` fidelity.

python -m benchmarks.floors plans|cold|keep|hall|offices [--runs N] [--count N] [--time-limit S] [--out DIR]
python -m benchmarks.floors drive PLAN... [--runs N]

Plans are made one at a time, since the planner uses both cores. Runs go two at a time.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml
from msgspec.structs import replace

from benchmarks.accuracy import shares_of_bound
from benchmarks.instances import SHARED, reference_tool
from benchmarks.offices import office
from pilotage import NoPlanError, Plan, load_mission, load_plan, save_plan
from planner import plan_faults, plan_mission
from sim.settings import Settings
from sim.simulation import run_once

FLOORS = {
    "depot": ("data/maps/depot.yaml", 30),
    "willow": ("data/maps/willow-2010-02-18-0.10.yaml", 30),
    "office": ("cases/floors/office.yaml", 8),
}
ROBOTS, SLACK_M, SLACK_TRIALS = 3, 0.03, 10


def missions(arguments: argparse.Namespace, extra_targets: int = 0) -> Iterator[tuple[str, Path]]:
    for name, (path, targets) in FLOORS.items():
        for seed in range(arguments.count or 3):
            fields = reference_tool("make_mission").floor(SHARED / path, targets + extra_targets, ROBOTS, seed)
            file = arguments.out / f"{name}{seed}-{len(fields['targets'])}.json"
            file.write_text(json.dumps(fields))
            yield f"{name}{seed}", file


def plan_by_command(mission: Path, out: Path, limit_s: float, **environment: str) -> Plan:
    command = [sys.executable, "-m", "pilotage", "plan", mission, "-o", out, "--time-limit", str(limit_s)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return load_plan(out)


def looks(plan: Plan) -> int:
    return sum(len(at.looks_deg or ()) for route in plan.routes for at in route.waypoints)


def misplaced(plan: Plan, rng: np.random.Generator) -> Plan:
    """With every wall marker SLACK_M from its place."""
    shifts = {at.site: SLACK_M * np.exp(1j * rng.uniform(0, math.tau)) for at in plan.landmarks}

    def moved(thing, site):
        return replace(thing, x=thing.x + shifts[site].real, y=thing.y + shifts[site].imag) if site in shifts else thing

    landmarks = [replace(moved(at, at.site), markers=(moved(at.markers[0], at.site),)) for at in plan.landmarks]
    sites = tuple(moved(site, site.name) for site in plan.mission.sites)
    return replace(plan, landmarks=tuple(landmarks), mission=replace(plan.mission, sites=sites))


def plans(arguments: argparse.Namespace) -> None:
    print("| mission | markers | posts | looks | travel | over plain routing | planned in | faults, markers 3 cm out |")
    print("|---" * 8 + "|")
    for name, file in missions(arguments):
        plan = plan_by_command(file, arguments.out / f"{name}.plan.json", arguments.time_limit)
        mission, rng = load_mission(file), np.random.default_rng(0)
        plain = replace(mission, format=1, localization=replace(mission.localization, max_error_m=None))
        extra = plan.cost.travel / plan_mission(plain, time_limit_s=arguments.time_limit).cost.travel - 1
        faults = sum(len(plan_faults(misplaced(plan, rng))) for _ in range(SLACK_TRIALS))
        print(
            f"| {name} | {len(plan.markers)} | {len(plan.posts)} | {looks(plan)} | {plan.cost.travel:.0f} m "
            f"| {extra:+.1%} | {plan.solve_s:.1f} s | {faults} |",
            flush=True,
        )


def cold(arguments: argparse.Namespace) -> None:
    print("| mission | markers, with nothing compiled | planned in |\n|---|---|---|")
    for name, file in missions(arguments):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
            plan = plan_by_command(file, Path(cache, "plan.json"), arguments.time_limit, XDG_CACHE_HOME=cache)
        print(f"| {name} | {len(plan.markers)} | {plan.solve_s:.1f} s |", flush=True)


def keep(arguments: argparse.Namespace) -> None:
    """On the plans that `plans` left in the same folder. The recipe's next two targets replace its first two."""
    print("| mission | markers kept | changed | added |\n|---|---|---|---|")
    for name, file in missions(arguments, extra_targets=2):
        old, mission = load_plan(arguments.out / f"{name}.plan.json"), load_mission(file)
        new = plan_mission(replace(mission, targets=mission.targets[2:]), time_limit_s=arguments.time_limit, keep=old)
        changed, added = set(old.markers) - set(new.markers), set(new.markers) - set(old.markers)
        print(f"| {name} | {len(old.markers)} | {len(changed)} | {len(added)} |", flush=True)


def hall(arguments: argparse.Namespace) -> None:
    folder = SHARED / "cases/floors"
    fields = yaml.safe_load((folder / "hall_100_targets.yaml").read_text())
    fields |= {"format": 2, "map": str(folder / fields["map"]), "robot_defaults": {"camera": {"width_px": 1280}}}
    (file := arguments.out / "hall.json").write_text(json.dumps(fields))
    plan = plan_by_command(file, arguments.out / "hall.plan.json", arguments.time_limit)
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(
        f"{len(plan.markers)} markers, {len(plan.posts)} posts, {looks(plan)} looks and {plan.cost.travel:.0f} m, "
        f"in {plan.solve_s:.1f} s and {peak_mb:.0f} MB"
    )


def offices(arguments: argparse.Namespace) -> None:
    files, markers, posts = [], [], 0
    for seed in range(arguments.count or 100):
        try:
            plan = plan_mission(office(seed), time_limit_s=arguments.time_limit)
        except NoPlanError as error:
            print(f"office {seed}: {error}", flush=True)
            continue
        files.append(arguments.out / f"office-{seed}.plan.json")
        save_plan(plan, files[-1])
        markers, posts = [*markers, len(plan.markers)], posts + len(plan.posts)
    print(f"{len(files)} plans, with {posts} posts in all")
    print(f"{min(markers)} to {max(markers)} markers, and a median of {np.median(markers):g}")
    _table({"offices": [(file, 100 * seed + run) for seed, file in enumerate(files) for run in range(arguments.runs)]})


def drive(arguments: argparse.Namespace) -> None:
    _table({file.name.split(".")[0]: [(file, seed) for seed in range(arguments.runs)] for file in arguments.plans})


def _run(job: tuple[Path, int]):
    plan = load_plan(job[0])
    run, recording = run_once(plan, Settings(fidelity="fast", seed=job[1]))
    if not run.summary.completed or run.summary.collisions:
        print(f"{job[0].name}, seed {job[1]}: {run.summary.problems}", file=sys.stderr, flush=True)
    return run.summary, shares_of_bound(plan, recording)


def _table(groups: dict[str, list[tuple[Path, int]]]) -> None:
    print("| plan | completed | contacts | median RMSE | worst miss | samples inside the predicted bound |")
    print("|---" * 6 + "|")
    with ProcessPoolExecutor(2) as pool:
        for name, results in {name: pool.map(_run, jobs) for name, jobs in groups.items()}.items():
            runs, shares = zip(*results, strict=True)
            robots = [robot for run in runs for robot in run.robots if robot.worst_miss_m]
            completed, contacts = sum(run.completed for run in runs), sum(run.collisions for run in runs)
            rmse_m, miss_m = np.median([r.position_rmse_m for r in robots]), max(r.worst_miss_m for r in robots)
            print(
                f"| {name} | {completed} of {len(runs)} | {contacts} | {100 * rmse_m:.1f} cm | {100 * miss_m:.0f} cm "
                f"| {np.mean(np.concatenate(shares) <= 1):.2%} |",
                flush=True,
            )


def main() -> None:
    campaigns = {campaign.__name__: campaign for campaign in (plans, cold, keep, hall, offices, drive)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaign", choices=campaigns)
    parser.add_argument("plans", metavar="PLAN", nargs="*", type=Path)
    parser.add_argument("--runs", type=int, default=1, help="of each plan")
    parser.add_argument("--count", type=int, help="seeds of each floor (default 3), or offices (default 100)")
    parser.add_argument("--time-limit", type=float, default=15)
    parser.add_argument("--out", type=Path, default=Path("out/floors"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    campaigns[arguments.campaign](arguments)


if __name__ == "__main__":
    main()
