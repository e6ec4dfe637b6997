"""The summary of a Monte Carlo batch in words, and as a page."""

from pathlib import Path

from msgspec.structs import astuple

from pilotage.io.files import write_atomically
from pilotage.plan import Plan
from sim.batch.summary import Percentiles, RunsSummary, severity, working_robots, worst_miss_m
from sim.scoring.metrics import Summary
from sim.scoring.results import describe_collisions, describe_method
from sim.settings import Settings
from station.reports.files import REPORT_FILE, write_summary
from station.reports.page import render_page
from station.reports.plots import histogram_svg

_WORST_LISTED = 10
_PROBLEMS_LISTED = 3
_LEVELS = ("median", "90 %", "95 %", "99 %", "worst")


def describe_runs(summary: RunsSummary) -> str:
    lines = [
        f"Simulated mission completed in {_completions(summary)} runs ({summary.completion_rate:.1%}), "
        f"{describe_collisions(summary.collisions_with)} ({summary.fidelity} fidelity)"
    ]
    if summary.runs < summary.runs_requested:
        lines.append(f"  ! {_cut_short(summary)}")
    lines.append(" " * 21 + "".join(f"{level:>8}" for level in _LEVELS))
    for label, scale, spread in _spreads(summary):
        if spread:
            lines.append(f"  {label:19}" + "".join(f"{scale * value:8.1f}" for value in astuple(spread)))
    if summary.within_3sigma is not None:
        lines.append(f"  {summary.within_3sigma:.1%} of estimates within 3 sigma")
    worst = max(summary.results, key=severity)
    lines.append(f"Worst seed: {worst.seed}, with a worst miss of {100 * worst_miss_m(worst):.1f} cm")
    lines += [f"  ! {problem}" for problem in _first_problems(worst)]
    return "\n".join([*lines, f"Reproduce it: {summary.reproduce}"])


def write_runs(out: Path, plan: Plan, settings: Settings, summary: RunsSummary) -> None:
    write_summary(out, summary)
    write_atomically(out / REPORT_FILE, _page(plan, settings, summary))


def _completions(summary: RunsSummary) -> str:
    return f"{sum(run.completed for run in summary.results)} of {summary.runs}"


def _cut_short(summary: RunsSummary) -> str:
    return f"stopped after {summary.runs} of {summary.runs_requested} runs"


def _spreads(summary: RunsSummary) -> list[tuple[str, float, Percentiles | None]]:
    return [
        ("Position RMSE, cm", 100, summary.position_rmse_m),
        ("Worst miss, cm", 100, summary.worst_miss_m),
        ("Duration, s", 1, summary.duration_s),
    ]


def _first_problems(run: Summary) -> list[str]:
    more = len(run.problems) - _PROBLEMS_LISTED
    return [*run.problems[:_PROBLEMS_LISTED], *([f"and {more} more"] if more > 0 else [])]


def _page(plan: Plan, settings: Settings, summary: RunsSummary) -> str:
    runs = summary.results
    facts = {"Runs completed": _completions(summary), "Completion rate": f"{summary.completion_rate:.1%}"}
    facts |= {f"{kind.capitalize()} collisions": str(count) for kind, count in summary.collisions_with.items()}
    if summary.within_3sigma is not None:
        facts["Within 3\N{GREEK SMALL LETTER SIGMA}"] = f"{summary.within_3sigma:.1%}"
    samples = [
        ("robots", [r.position_rmse_m for r in working_robots(plan, runs) if r.position_rmse_m is not None]),
        ("runs", [worst_miss_m(run) for run in runs]),
        ("runs", [run.duration_s for run in runs]),
    ]
    charts = [
        (
            label,
            histogram_svg([scale * value for value in values], counted),
            [f"{scale * value:.1f}" for value in astuple(spread)],
        )
        for (label, scale, spread), (counted, values) in zip(_spreads(summary), samples, strict=True)
        if spread
    ]
    verdict = "All completed" if summary.completed else "Not all completed"
    if summary.runs < summary.runs_requested:
        verdict = _cut_short(summary).capitalize()
    return render_page(
        "monte_carlo.html",
        title=plan.mission.name,
        kind=f"{summary.runs} simulated runs",
        origin=describe_method(settings, f"Seeds {settings.seed} to {settings.seed + summary.runs_requested - 1}"),
        verdict=verdict,
        completed=summary.completed,
        facts=facts,
        levels=_LEVELS,
        charts=charts,
        reproduce=summary.reproduce,
        worst_runs=[_row(run) for run in sorted(runs, key=severity, reverse=True)[:_WORST_LISTED]],
    )


def _row(run: Summary) -> list[str]:
    return [
        str(run.seed),
        f"{run.targets_visited} of {run.targets_total}",
        f"{100 * worst_miss_m(run):.1f} cm",
        "; ".join(_first_problems(run)) or "nothing",
    ]
