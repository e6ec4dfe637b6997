"""From a log of either kind to its replayed runs and their scores."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agent.log.records import log_files
from agent.replay.agent_log import replay_log
from agent.replay.mrclam import mrclam_robots, replay_mrclam
from pilotage.errors import InputError
from pilotage.io.files import StrPath
from pilotage.replay import Replayed, ReplaySummary, RobotReplay

REPRODUCED_WITHIN = 1e-6
"""Metres or radians. Another computer rounds differently."""


def replay(log: StrPath) -> ReplaySummary:
    """Put a log through the agent's filter, and score the result."""
    return summarise(*replay_runs(Path(log)))


def summarise(source: str, runs: Sequence[Replayed]) -> ReplaySummary:
    robots = tuple(_score(run) for run in runs)
    problems = list(dict.fromkeys(problem for run in runs for problem in run.problems))
    if any(robot.reproduced is False for robot in robots):
        problems.append("the estimates differ from the logged ones: was the log written by another release?")
    spans_s = [float(np.ptp(run.track.estimate[:, 0])) for run in runs if len(run.track.estimate)]
    return ReplaySummary(
        source=source, duration_s=round(max(spans_s, default=0.0), 3), robots=robots, problems=tuple(problems)
    )


def replay_runs(log: Path) -> tuple[str, list[Replayed]]:
    """The kind of log, and its runs.

    `log` is one file of an agent's log, a folder of them (its latest run is taken), or an MRCLAM folder.
    """
    try:
        robots, files = (mrclam_robots(log), log_files(log)) if log.is_dir() else (None, [])
        inner = [] if robots is None or robots or files else sorted(p.name for p in log.iterdir() if p.is_dir())
    except OSError as error:
        raise InputError(f"cannot read {log}: {error.strerror}") from None
    if robots is None:
        return "agent", [replay_log([log])]
    if robots:
        return "mrclam", [replay_mrclam(log, robot) for robot in robots]
    if files:
        return "agent", [replay_log([file.path for file in files if file.run == files[-1].run])]
    hint = f"; did you mean one of its folders, such as {log / inner[0]}?" if inner else ""
    raise InputError(f"{log} holds neither an agent's log files nor an MRCLAM run (RobotN_Odometry.dat){hint}")


def _score(run: Replayed) -> RobotReplay:
    return RobotReplay(
        name=run.track.name,
        position_rmse_m=run.track.position_rmse_m,
        within_3sigma=run.track.within_3sigma,
        estimates=len(run.track.estimate),
        sightings=run.sightings,
        times_lost=run.times_lost,
        largest_difference=run.largest_difference,
        reproduced=None if run.largest_difference is None else run.largest_difference <= REPRODUCED_WITHIN,
    )
