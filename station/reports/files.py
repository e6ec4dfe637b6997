"""The files in a report's folder: their names, the summary and the tracks."""

import json
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from pilotage.geometry import Floats
from pilotage.io.files import check_writable, safe_stem, write_atomically

REPORT_FILE = "report.html"
SUMMARY_FILE = "summary.json"

_MAX_STEM_BYTES = 120
"""Leaves room for a suffix within the 255 bytes that most file systems allow."""


def check_folder(out: Path) -> None:
    for name in (REPORT_FILE, SUMMARY_FILE):
        check_writable(out / name)


def write_summary(out: Path, summary: msgspec.Struct) -> None:
    write_atomically(out / SUMMARY_FILE, json.dumps(msgspec.to_builtins(summary), indent=1, ensure_ascii=False) + "\n")


def file_stems(names: Sequence[str]) -> list[str]:
    """Names that stay inside the folder, and differ even where letter case is ignored. A safe name is kept."""
    safe = {name: safe_stem(name, _MAX_STEM_BYTES, keep_dots_and_spaces=True) for name in names}
    stems: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: safe[name] != name):
        stem, copy = safe[name], 1
        while stem.casefold() in taken:
            copy += 1
            stem = f"{safe[name]}-{copy}"
        stems[name] = stem
        taken.add(stem.casefold())
    return [stems[name] for name in names]


def tum(rows: Floats) -> str:
    """Rows of time, x, y and heading in the TUM trajectory format: time, position and quaternion."""
    columns = np.column_stack([rows[:, :3], np.sin(rows[:, 3] / 2), np.cos(rows[:, 3] / 2)])
    return "".join(f"{t:.6f} {x:.6f} {y:.6f} 0 0 0 {qz:.8f} {qw:.8f}\n" for t, x, y, qz, qw in columns.tolist())
