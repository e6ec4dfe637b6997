"""One self-contained HTML page about a run, simulated or recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

from pilotage.geometry import Point
from pilotage.plan import Plan
from pilotage.tracks import Track
from station.reports import plots

CSS = """
body { margin: 0; background: #f3f5f8; color: #1c2733; font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
header { background: #13283d; color: #fff; padding: 32px 0 64px; }
header > div, main { max-width: 1080px; margin: 0 auto; padding: 0 20px; }
header p { margin: 0; color: #b5c6d8; }
header .kind { font-size: 12px; letter-spacing: .12em; text-transform: uppercase; }
h1 { margin: 2px 0 8px; font-size: 32px; line-height: 1.25; }
h2 { margin: 0; font-size: 17px; }
main { margin-top: -40px; padding-bottom: 32px; display: grid; gap: 16px; }
section, .facts > div { background: #fff; border: 1px solid #e1e6ec; border-radius: 10px; padding: 16px 20px; }
.verdict { padding: 3px 12px; border-radius: 99px; font-size: 14px; vertical-align: middle; white-space: nowrap; }
.good { background: #d3f3df; color: #0c5a2e; }
.bad { background: #fde0de; color: #99201a; }
.facts { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 16px; margin: 0; }
dt, .caption, footer { color: #5c6875; font-size: 13px; }
dd { margin: 0; font-size: 24px; font-weight: 600; }
.caption { margin: 2px 0 8px; }
.problems { border-left: 4px solid #c62828; }
.problems ul { margin: 6px 0 0; padding-left: 20px; white-space: pre-wrap; }
.events th { padding-right: 16px; color: #5c6875; font-weight: 400; text-align: right; white-space: nowrap; }
.maps { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(380px, 100%), 1fr)); gap: 16px; }
.robot { display: flex; flex-wrap: wrap; gap: 8px 32px; align-items: center; justify-content: space-between; }
.robot dl { display: flex; flex-wrap: wrap; gap: 4px 32px; margin: 0 0 8px; }
.robot dd { font-size: 17px; }
.dot { display: inline-block; width: 11px; height: 11px; margin-right: 8px; border-radius: 50%; }
svg { display: block; width: 100%; height: auto; max-height: 760px; }
svg text { font-family: system-ui, sans-serif !important; }
footer p { margin: 4px 0; }
@media print { section { break-inside: avoid; } header { print-color-adjust: exact; } }
"""


@dataclass(frozen=True, kw_only=True)
class Report:
    """All text is plain: the page escapes it."""

    title: str
    kind: str
    """Such as "Simulation report"."""
    origin: str
    """Where the data came from."""
    tracks: Sequence[Track]
    plan: Plan | None = None
    landmarks: Sequence[Point] = ()
    """For a run with no plan."""
    completed: bool | None = None
    """None when there was no mission to complete."""
    facts: Mapping[str, str] = field(default_factory=dict)
    problems: Sequence[str] = ()
    missed_targets: Sequence[str] = ()
    worst_miss_m: Mapping[str, float] = field(default_factory=dict)
    """By robot."""
    events: Sequence[tuple[float, str]] = ()
    """Times in seconds, and what happened."""
    footnotes: Sequence[str] = ()


def render_report(report: Report) -> str:
    robots = "\n".join(_robot(report, track, plots.robot_colour(i)) for i, track in enumerate(report.tracks))
    legend = "The shaded band is the filter's own 3σ bound."  # noqa: RUF001
    if _has_truth(report):
        legend += " Each error is the estimate less the truth."
        legend += " The share within the band is that of the worst of x, y and heading."
    footnotes = [legend, *report.footnotes]
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(report.title)} · {escape(report.kind)}</title>
<style>{CSS}</style>
</head>
<body>
<header><div>
<p class="kind">Pilotage · {escape(report.kind)}</p>
<h1>{escape(report.title)} {_verdict(report.completed)}</h1>
<p>{escape(report.origin)}</p>
</div></header>
<main>
<dl class="facts">{_facts(report.facts)}</dl>
{_problems(report.problems)}
<div class="maps">{_maps(report)}</div>
{robots}
{_events(report.events)}
<footer>{"".join(f"<p>{escape(note)}</p>" for note in footnotes)}</footer>
</main>
</body>
</html>
"""


def _verdict(completed: bool | None) -> str:
    if completed is None:
        return ""
    look, words = ("good", "Completed") if completed else ("bad", "Not completed")
    return f'<span class="verdict {look}">{words}</span>'


def _facts(facts: Mapping[str, str]) -> str:
    return "".join(f"<div><dt>{escape(label)}</dt><dd>{escape(value)}</dd></div>" for label, value in facts.items())


def _problems(problems: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(problem)}</li>" for problem in problems)
    return f'<section class="problems"><h2>What went wrong</h2><ul>{items}</ul></section>' if problems else ""


def _events(events: Sequence[tuple[float, str]]) -> str:
    rows = "".join(f"<tr><th>{time_s:.1f} s</th><td>{escape(words)}</td></tr>" for time_s, words in events)
    return f'<section class="events"><h2>Events</h2><table>{rows}</table></section>' if events else ""


def _has_truth(report: Report) -> bool:
    return any(len(track.truth) for track in report.tracks)


def _maps(report: Report) -> str:
    svg = plots.tracks_svg(report.tracks, report.plan, report.missed_targets, report.landmarks)
    subject = "Where each robot was, and where it" if _has_truth(report) else "Where each robot"
    tracks = _picture("Tracks", f"{subject} believed it was.", svg)
    if not (plan := report.plan):
        return tracks
    is_timed = plan.mission.objective == "makespan"
    objective = f"Makespan {plan.makespan_s:.1f} s" if is_timed else f"Cost {plan.cost.total:.2f}"
    caption = f"{objective}, {'proven' if plan.status == 'optimal' else 'not proven'} optimal."
    return _picture("Plan", caption, plots.plan_svg(plan, [track.name for track in report.tracks])) + tracks


def _picture(heading: str, caption: str, svg: str) -> str:
    return f'<section><h2>{heading}</h2><p class="caption">{caption}</p>{svg}</section>'


def _robot(report: Report, track: Track, colour: str) -> str:
    facts = {}
    if track.position_rmse_m is not None:
        facts["Position RMSE"] = f"{100 * track.position_rmse_m:.1f} cm"
        facts["Within 3σ"] = f"{track.within_3sigma:.1%}"  # noqa: RUF001
    if track.name in report.worst_miss_m:
        facts["Worst miss"] = f"{100 * report.worst_miss_m[track.name]:.1f} cm"
    heading = "Errors" if len(track.truth) else "Uncertainty"
    picture = plots.errors_svg(track, colour) if len(track.estimate) else '<p class="caption">It gave no estimate.</p>'
    return (
        f'<section><div class="robot"><h2><span class="dot" style="background: {colour}"></span>'
        f"{heading} of {escape(track.name)}</h2><dl>{_facts(facts)}</dl></div>{picture}</section>"
    )
