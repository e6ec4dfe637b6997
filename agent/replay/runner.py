"""From a log of either kind to a report, tracks and a summary."""

import json
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from agent.log.records import log_files
from agent.replay.agent_log import replay_log
from agent.replay.mrclam import mrclam_robots, replay_mrclam
from agent.replay.result import Replayed
from pilotage.errors import InputError
from pilotage.io.files import StrPath, check_writable, write_atomically
from sim.scoring.results import REPORT_FILE, SUMMARY_FILE, file_stems, tum
from station.reports.page import Report, render_report
from station.reports.tracks import Track

REPRODUCED_WITHIN = 1e-6
"""Metres or radians. Another computer rounds differently."""

_ORIGINS = {
    "mrclam": "A recording of the UTIAS MRCLAM data set (Leung, Halpern, Barfoot and Liu, 2011), put through the "
    "agent's filter. It uses bearings only, and ground truth only for the first pose and the scores.",
    "agent": "An agent's log, put through the same filter again. It holds no ground truth, so the errors are unknown.",
}


class RobotReplay(Struct, frozen=True, kw_only=True, omit_defaults=True):
    name: str
    position_rmse_m: float | None = None
    within_3sigma: float | None = None
    estimates: int
    sightings: int
    times_lost: int
    largest_difference: float | None = None
    reproduced: bool | None = None


class ReplaySummary(Struct, frozen=True, kw_only=True):
    """The content of summary.json."""

    format: int = 1
    source: str
    duration_s: float
    robots: tuple[RobotReplay, ...]
    problems: tuple[str, ...]


def replay(log: StrPath, out: StrPath | None = None) -> ReplaySummary:
    """Put a log through the agent's filter, and write the results into the folder `out` if one is given.

    `log` is one file of an agent's log, a folder of them (its latest run is taken), or an MRCLAM folder.
    """
    if out is not None:
        for name in (REPORT_FILE, SUMMARY_FILE):
            check_writable(Path(out) / name)
    source, runs = replay_runs(Path(log))
    robots = tuple(_score(run) for run in runs)
    problems = list(dict.fromkeys(problem for run in runs for problem in run.problems))
    if any(robot.reproduced is False for robot in robots):
        problems.append("the estimates differ from the logged ones: was the log written by another release?")
    spans_s = [float(np.ptp(run.track.estimate[:, 0])) for run in runs if len(run.track.estimate)]
    summary = ReplaySummary(
        source=source, duration_s=round(max(spans_s, default=0.0), 3), robots=robots, problems=tuple(problems)
    )
    if out is not None:
        _write(Path(out), Path(log).resolve().name, runs, summary)
    return summary


def replay_runs(log: Path) -> tuple[str, list[Replayed]]:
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


def _write(out: Path, title: str, runs: Sequence[Replayed], summary: ReplaySummary) -> None:
    page = render_report(_report(title, runs, summary))
    for run, stem in zip(runs, file_stems([run.track.name for run in runs]), strict=True):
        write_atomically(out / f"{stem}.estimate.tum", tum(run.track.estimate))
        if len(run.track.truth):
            write_atomically(out / f"{stem}.truth.tum", tum(run.track.truth))
    write_atomically(out / REPORT_FILE, page)
    write_atomically(out / SUMMARY_FILE, json.dumps(msgspec.to_builtins(summary), indent=1, ensure_ascii=False) + "\n")


def _report(title: str, runs: Sequence[Replayed], summary: ReplaySummary) -> Report:
    firsts_s = [row[0] for run in runs for row in (*run.track.estimate[:1].tolist(), *run.events[:1])]
    start_s = min(firsts_s, default=0.0)
    facts = {
        "Duration": f"{summary.duration_s:.1f} s",
        "Sightings": f"{sum(run.sightings for run in runs):,}",
        "Times lost": str(sum(run.times_lost for run in runs)),
    }
    if (reproduced := summary.robots[0].reproduced) is not None:
        facts["Logged estimates"] = "reproduced" if reproduced else "differ"
    return Report(
        title=title,
        kind="Replay report",
        origin=_ORIGINS[summary.source],
        tracks=[counted_from(start_s, run.track) for run in runs],
        landmarks=runs[0].landmarks,
        facts=facts,
        problems=summary.problems,
        events=[(time_s - start_s, words) for run in runs for time_s, words in run.events],
    )


def counted_from(start_s: float, track: Track) -> Track:
    truth, estimate = track.truth.copy(), track.estimate.copy()
    truth[:, 0] -= start_s
    estimate[:, 0] -= start_s
    return Track(track.name, truth, estimate)
