"""From a plan to a scored run and its files."""

import logging
from dataclasses import replace
from pathlib import Path

from pilotage.errors import InputError
from pilotage.files import StrPath, check_writable
from pilotage.plan import Plan
from sim.imperfections import Imperfections
from sim.scenario import load_faults
from sim.scoring import Summary, score
from sim.settings import Fidelity, Settings
from sim.world import World

_log = logging.getLogger(__name__)


def simulate(
    plan: Plan,
    out: StrPath | None = None,
    *,
    fidelity: Fidelity = "fast",
    seed: int = 0,
    blind: bool = False,
    heading_gain: float | None = None,
    faults: StrPath | None = None,
    progress: bool = False,
) -> Summary:
    """Drive a plan with simulated robots, and score the run on ground truth.

    The report, the summary and the tracks go into the folder `out`, if one is given. `blind` covers every lens.
    `faults` is a scenario file (see docs/faults.md). `progress` shows a bar on standard error.
    A failed mission is a result: see `Summary.completed` and `problems`.
    """
    settings = Settings(fidelity=fidelity, seed=seed, blind=blind, heading_gain=heading_gain)
    if faults is not None:
        settings = replace(settings, faults=load_faults(faults, plan, fidelity))
    if plan.mission.map is not None:
        raise InputError("this plan's mission has a map, and the simulator has no walls")
    # Matplotlib and OpenCV are slow to load, so only the runs that need them do.
    if out is not None:
        from sim import results

        for name in (results.REPORT_FILE, results.SUMMARY_FILE):
            check_writable(Path(out) / name)
        settings = replace(settings, logs=Path(out).absolute() / "logs")
    if fidelity == "full":
        from sim.full import run_full as run
    else:
        from sim.fast import run_fast as run

    world = World(plan, Imperfections(), seed, settings.faults)
    recording = run(world, settings, progress)
    for fault in world.schedule.still_to_come(world.now_s):
        _log.warning("the run ended before the %s fault at %g s, so that was not tried", fault.kind, fault.at_s)
    summary = score(plan, recording, fidelity=fidelity, seed=seed)
    if out is not None:
        results.write_results(Path(out), plan, settings, recording.tracks, summary)
    return summary
