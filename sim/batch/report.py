"""The summary of many runs in words, and as a page."""

import io
from collections.abc import Sequence
from html import escape
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from msgspec.structs import astuple

from pilotage.io.files import write_atomically
from pilotage.plan import Plan
from sim.batch.summary import Percentiles, RunsSummary, badness, working_robots, worst_miss_m
from sim.scoring.metrics import Summary
from sim.scoring.results import describe_collisions, describe_method
from sim.settings import Settings
from station.reports.files import REPORT_FILE, write_summary
from station.reports.page import CSS

_WORST_LISTED = 10
_PROBLEMS_LISTED = 3
_LEVELS = ("median", "90 %", "95 %", "99 %", "worst")
_TABLE_CSS = """
table { width: 100%; border-collapse: collapse; }
th, td { padding: 4px 12px 4px 0; border-bottom: 1px solid #e1e6ec; text-align: left; vertical-align: top; }
th { color: #5c6875; font-size: 13px; font-weight: 400; }
code { display: block; margin: 8px 0; padding: 8px 12px; background: #f3f5f8; border-radius: 6px; user-select: all; }
"""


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
    worst = max(summary.results, key=badness)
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
    charts = "".join(
        f"<section><h2>{label}</h2>{_histogram([scale * value for value in values], counted)}"
        f"{_table(_LEVELS, [[f'{scale * value:.1f}' for value in astuple(spread)]])}</section>"
        for (label, scale, spread), (counted, values) in zip(_spreads(summary), samples, strict=True)
        if spread
    )
    worst = _table(
        ["seed", "targets", "worst miss", "what went wrong"],
        [
            [
                str(run.seed),
                f"{run.targets_visited} of {run.targets_total}",
                f"{100 * worst_miss_m(run):.1f} cm",
                "; ".join(_first_problems(run)) or "nothing",
            ]
            for run in sorted(runs, key=badness, reverse=True)[:_WORST_LISTED]
        ],
    )
    look, verdict = ("good", "All completed") if summary.completed else ("bad", "Not all completed")
    if summary.runs < summary.runs_requested:
        verdict = _cut_short(summary).capitalize()
    seeds = f"Seeds {settings.seed} to {settings.seed + summary.runs_requested - 1}"
    title = escape(plan.mission.name)
    tiles = "".join(f"<div><dt>{label}</dt><dd>{value}</dd></div>" for label, value in facts.items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · {summary.runs} simulated runs</title><style>{CSS}{_TABLE_CSS}</style></head>
<body><header><div><p class="kind">Pilotage · {summary.runs} simulated runs</p>
<h1>{title} <span class="verdict {look}">{verdict}</span></h1>
<p>{escape(describe_method(settings, seeds))}</p></div></header>
<main><dl class="facts">{tiles}</dl>
<div class="maps" style="grid-template-columns: repeat(auto-fit, minmax(min(300px, 100%), 1fr))">{charts}</div>
<section><h2>The worst seeds</h2><p class="caption">This repeats the first of them.</p>
<code>{escape(summary.reproduce)}</code>{worst}</section>
<footer><p>All is scored on ground truth, for the robots that have targets. A run's worst miss is the largest closest
approach to a target. Seeds are ranked by failure, then by collisions, then by that miss.</p></footer>
</main></body></html>
"""


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table><tr>{''.join(f'<th>{heading}</th>' for heading in headings)}</tr>{body}</table>"


def _histogram(values: Sequence[float], counted: str) -> str:
    with mpl.rc_context({"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "pilotage"}):
        figure = Figure(figsize=(3.4, 2.3), layout="constrained")
        axes = figure.subplots()
        axes.hist([round(value, 3) for value in values], bins=24, color="#0b6fb8", rwidth=0.9)
        axes.set_ylabel(counted)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return "<svg" + buffer.getvalue().partition("<svg")[2]
