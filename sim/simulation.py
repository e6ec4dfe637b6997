"""From a plan to a scored run and its files."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pilotage.errors import InputError
from pilotage.io.files import StrPath
from pilotage.plan import Plan
from sim.faults.scenario import load_faults
from sim.scoring.metrics import Recording, Summary, score
from sim.settings import Fidelity, Settings
from sim.world.ground_truth import World
from sim.world.imperfections import Imperfections
from station.reports.files import check_folder

_log = logging.getLogger(__name__)


class RunResult(NamedTuple):
    summary: Summary
    untried: list[str]
    """The faults that were still to come at its end."""


def simulate(
    plan: Plan,
    out: StrPath | None = None,
    *,
    fidelity: Fidelity = "fast",
    seed: int = 0,
    blind: bool = False,
    heading_gain: float | None = None,
    faults: StrPath | None = None,
    photos: bool = False,
    progress: bool = False,
) -> Summary:
    """Drive a plan with simulated robots, and score the run on ground truth.

    The report, the summary and the tracks go into the folder `out`, if one is given. `blind` covers every lens.
    `faults` is a scenario file (see docs/reference/faults.md). With `photos`, the agents of a full run photograph
    each target. `progress` shows a bar on standard error.
    A failed mission is a result: see `Summary.completed` and `problems`.
    """
    settings = with_faults(Settings(fidelity=fidelity, seed=seed, blind=blind, heading_gain=heading_gain), faults, plan)
    if photos and (fidelity != "full" or out is None):
        raise InputError("photographs need --fidelity full, which draws the pictures, and a folder for the results")
    if out is not None:
        folder = Path(out).absolute()
        check_folder(Path(out))
        settings = replace(settings, logs=folder / "logs", photos=folder / "photos" if photos else None)
    run, recording = run_once(plan, settings, progress)
    for fault in run.untried:
        _log.warning("the run ended before %s, so that was not tried", fault)
    if out is not None:
        from sim.scoring.results import write_results  # Matplotlib is slow to load.

        write_results(Path(out), plan, settings, recording.tracks, run.summary)
    return run.summary


def with_faults(settings: Settings, path: StrPath | None, plan: Plan) -> Settings:
    return settings if path is None else replace(settings, faults=load_faults(path, plan, settings.fidelity))


def run_once(plan: Plan, settings: Settings, progress: bool = False) -> tuple[RunResult, Recording]:
    if plan.mission.map is not None and plan.mission.floor is None:
        raise InputError("this plan's mission names a map, but the plan does not carry it; plan the mission again")
    if settings.fidelity == "full":
        from sim.full.runner import run_full as run
    else:
        from sim.fast.runner import run_fast as run

    world = World(plan, Imperfections(), settings.seed, settings.faults)
    recording = run(world, settings, progress)
    untried = [f"the {fault.kind} fault at {fault.at_s:g} s" for fault in world.schedule.still_to_come(world.now_s)]
    return RunResult(score(plan, recording, fidelity=settings.fidelity, seed=settings.seed), untried), recording
