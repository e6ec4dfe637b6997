"""The pictures of a report, as SVG to put inside a page."""

import io
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pilotage.geometry import Floats, Point
from pilotage.plan import Plan
from station.report_tracks import Track

_COLOURS = ("#0b6fb8", "#d9660b", "#12876a", "#a8479a", "#6b5bd2", "#8a6d1d", "#2a9bb5", "#c2456b")
_INK, _MUTED, _FAINT, _ALARM = "#1c2733", "#66727f", "#dfe4ea", "#c62828"
_STYLE = {
    "text.parse_math": False,  # Names are text, even with dollar signs in them.
    "svg.fonttype": "none",  # The browser has fonts for every script.
    "svg.hashsalt": "pilotage",
    "font.size": 9,
    "text.color": _INK,
    "axes.edgecolor": _FAINT,
    "axes.labelcolor": _MUTED,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef1f4",
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "legend.frameon": False,
}
_MAX_LABELS = 40
_MAX_LABEL_LETTERS = 24
_MAX_BAND_POINTS = 1200


def robot_colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def plan_svg(plan: Plan, robots: Sequence[str]) -> str:
    """Routes, targets and landmarks. `robots` gives the order of the colours."""
    with _drawing():
        figure, axes = _floor(plan, [])
        if unused := [s for s in plan.mission.sites if s.name not in {mark.site for mark in plan.landmarks}]:
            axes.plot([s.x for s in unused], [s.y for s in unused], ".", color="#b8c1cb", ms=4, label="unused site")
        for route in plan.routes:
            colour = robot_colour(robots.index(route.robot))
            points = np.array([(point.x, point.y) for point in route.waypoints]).reshape(-1, 2)
            axes.plot(*points.T, color=colour, lw=1.6)
            for start, step in zip(points, np.diff(points, axis=0), strict=False):
                arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 0}
                axes.annotate("", start + 0.6 * step, start + 0.5 * step, arrowprops=arrow, size=13)
        _draw_places(axes, plan, robots, missed=())
        return _svg_with_legend(figure, axes.get_legend_handles_labels()[0])


def tracks_svg(tracks: Sequence[Track], plan: Plan | None, missed: Collection[str], landmarks: Sequence[Point]) -> str:
    """True and estimated tracks, over the plan or the landmarks."""
    with _drawing():
        figure, axes = _floor(plan, tracks)
        for index, track in enumerate(tracks):
            axes.plot(*track.truth[:, 1:3].T, color=robot_colour(index), lw=3.2, alpha=0.4)
            axes.plot(*track.estimate[:, 1:3].T, color=robot_colour(index), lw=1, dashes=(3, 2))
        if plan:
            _draw_places(axes, plan, [track.name for track in tracks], missed)
        keys = [
            Line2D([], [], color=_MUTED, lw=3.2, alpha=0.5, label="true track"),
            Line2D([], [], color=_MUTED, lw=1, dashes=(3, 2), label="estimated track"),
        ]
        if not any(len(track.truth) for track in tracks):
            del keys[0]
        if landmarks:
            keys += axes.plot(*np.array(landmarks).T, "s", c=_INK, ms=4, label="landmark")
        return _svg_with_legend(figure, [*keys, *(line for line in axes.lines if line.get_label() == "missed")])


def errors_svg(track: Track, colour: str) -> str:
    """The errors in x, y and heading against time, each over its 3-sigma band."""
    with _drawing():
        figure = Figure(figsize=(10.4, 4.6), layout="constrained")
        panels = figure.subplots(3, sharex=True)
        bands = track.estimate[:: max(1, math.ceil(len(track.estimate) / _MAX_BAND_POINTS))]
        for column, (label, scale) in enumerate([("x (cm)", 100), ("y (cm)", 100), ("heading (°)", 180 / math.pi)], 1):
            axes, bound = panels[column - 1], 3 * scale * bands[:, column + 3]
            axes.fill_between(bands[:, 0], -bound, bound, color=colour, alpha=0.16, lw=0)
            axes.axhline(0, color=_MUTED, lw=0.5)
            axes.plot(track.errors[:, 0], scale * track.errors[:, column], color=colour, lw=1.2)
            axes.set_ylabel(label)
            axes.margins(x=0)
        panels[-1].set_xlabel("time (s)")
        figure.align_ylabels()
        return _svg(figure)


@contextmanager
def _drawing() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _floor(plan: Plan | None, tracks: Sequence[Track]) -> tuple[Figure, Axes]:
    """Axes to scale, shaped after the mission so that the plan and the tracks can stand side by side."""
    points: Floats = np.vstack([np.empty((0, 2)), *(track.estimate[:, 1:3] for track in tracks)])
    if plan:
        places = (plan.mission.robots, plan.mission.targets, plan.mission.sites)
        points = np.array([(place.x, place.y) for group in places for place in group])
    width_m, height_m = np.ptp(points, axis=0) + 1 if len(points) else (1, 1)
    figure = Figure(figsize=(5.2, 0.6 + 4.8 * np.clip(height_m / width_m, 0.6, 1.25)), layout="constrained")
    axes = figure.add_subplot(xlabel="x, east (m)", ylabel="y, north (m)")
    axes.update_datalim(points)
    axes.margins(0.07)
    axes.set_aspect("equal", adjustable="datalim")
    return figure, axes


def _draw_places(axes: Axes, plan: Plan, robots: Sequence[str], missed: Collection[str]) -> None:
    mission = plan.mission
    groups: list[tuple[str, list[Point], dict[str, Any]]] = [
        ("target", [(t.x, t.y) for t in mission.targets], {"marker": "o", "mfc": "white", "mec": _INK, "ms": 5.5}),
        ("missed", [(t.x, t.y) for t in mission.targets if t.name in missed], {"marker": "X", "c": _ALARM, "ms": 9}),
        ("landmark", [(m.x, m.y) for m in plan.landmarks], {"marker": "s", "c": _INK, "ms": 6}),
    ]
    for label, points, look in groups:
        if points:
            axes.plot(*np.array(points).T, ls="", label=label, **look)
    axes.plot([], [], "D", color=_MUTED, ms=6, label="depot")
    for robot in mission.robots:
        axes.plot(robot.x, robot.y, "D", color=robot_colour(robots.index(robot.name)), mec="white", ms=8)
        _label(axes, robot.name, robot.x, robot.y, robot_colour(robots.index(robot.name)))
    if len(mission.targets) <= _MAX_LABELS:
        for target in mission.targets:
            _label(axes, target.name, target.x, target.y, _INK)


def _label(axes: Axes, name: str, x: float, y: float, colour: str) -> None:
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    if len(text) > _MAX_LABEL_LETTERS:
        text = text[: _MAX_LABEL_LETTERS - 1] + "…"
    backing = {"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.7}
    label = axes.annotate(text, (x, y), (6, 6), textcoords="offset points", color=colour, size=8, bbox=backing)
    label.set_in_layout(False)


def _svg_with_legend(figure: Figure, keys: Sequence[matplotlib.artist.Artist]) -> str:
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return _svg(figure)


def _svg(figure: Figure) -> str:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    text = buffer.getvalue()
    return text[text.index("<svg") :]
