"""The mission that the page edits, and the one file that it is saved to."""

import json
import os
import threading
from pathlib import Path
from typing import Any

import yaml
from msgspec import Struct
from msgspec.structs import asdict, replace

from pilotage.errors import InputError, PilotageError
from pilotage.io.files import check_writable, unused_path, write_atomically
from pilotage.io.typed_reader import load_document, parse_document, to_builtins
from pilotage.mission import NEWEST_FORMAT, CameraSpec, Mission, RobotDefaults, RobotSpec, with_floor
from pilotage.plan import Plan, load_plan

_BLANK = Mission(
    format=NEWEST_FORMAT,
    objective="makespan",
    robot_defaults=RobotDefaults(camera=CameraSpec(min_range_m=0.4)),
    robots=(RobotSpec(name="alpha", x=0, y=0),),
    targets=(),
)


class MissionEditor:
    def __init__(self, mission: Mission, path: Path, *, embeds_floor: bool = True, has_tables: bool = False) -> None:
        self.mission, self.path = mission, path
        self.revision = 0
        self._saved = mission
        self._embeds_floor, self._has_tables = embeds_floor, has_tables
        self._written = b""
        self._lock = threading.Lock()

    @classmethod
    def blank(cls) -> "MissionEditor":
        return cls(_BLANK, unused_path(Path("mission.yaml")))

    @classmethod
    def of_file(cls, path: Path) -> "MissionEditor":
        try:
            written, has_tables = load_document(path, Mission, newest_format=NEWEST_FORMAT), False
        except InputError:
            written, has_tables = load_document(path, Mission, newest_format=NEWEST_FORMAT, tables=True), True
        mission = with_floor(written, path.parent, source=str(path))
        return cls(mission, path, embeds_floor=written.floor is not None, has_tables=has_tables)

    @classmethod
    def of_plan(cls, plan: Plan, path: Path) -> "MissionEditor":
        """A plan does not say which folder its map was named from, so the floor itself is saved."""
        listed = tuple(site for site in plan.mission.sites if not site.proposed)
        return cls(
            replace(plan.mission, map=None, sites=listed), unused_path(path.parent / f"{path.stem}-mission.yaml")
        )

    @property
    def is_saved(self) -> bool:
        return self.mission == self._saved

    def for_page(self) -> dict[str, Any]:
        with self._lock:
            fields = to_builtins(self.mission)
            fields.pop("map", None)
            floor = {key: value for key, value in fields.pop("floor", {}).items() if key not in ("free", "walls")}
            return {"revision": self.revision, "mission": fields, "floor": floor or None}

    def change(self, text: str, revision: int) -> int:
        """Take a posted mission, made from that revision. It keeps the floor that the station was started with."""
        posted = parse_document(text, Mission, newest_format=NEWEST_FORMAT, source="the mission")
        if posted.map is not None or posted.floor is not None:
            raise InputError("a mission from the page cannot name a file or bring a floor; set `map` in its file")
        fields = asdict(posted)
        fields.update(map=self.mission.map, floor=self.mission.floor)
        try:
            mission = Mission(**fields)
        except ValueError as error:
            raise InputError(str(error)) from None
        with self._lock:
            if revision != self.revision:
                raise PilotageError("the mission was changed on another page meanwhile, so this change was not taken")
            self.mission, self.revision = mission, revision + 1
            return self.revision

    def save(self) -> str:
        """Says what was done. Whatever the file held that this page did not write is kept beside it."""
        with self._lock:
            if self.is_saved and self.path.is_file():
                return f"Nothing has changed, so {self.path} was left as it is."
            check_writable(self.path)
            content, report = self._text().encode(), f"Saved to {self.path}."
            if backup := self._back_up():
                report += f" The earlier file, with its comments and layout, is kept as {backup}."
            if self._has_tables:
                report += " The rows of its CSV tables are now in the mission itself; those files are unchanged."
            write_atomically(self.path, content)
            self._saved, self._written, self._has_tables = self.mission, content, False
            return report

    def _text(self) -> str:
        fields = to_builtins(self.mission)
        if not self._embeds_floor:
            fields.pop("floor", None)
        if self.path.suffix.lower() == ".json":
            return json.dumps(fields, indent=1, ensure_ascii=False) + "\n"
        return yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, default_flow_style=None, width=2**30)

    def _back_up(self) -> Path | None:
        try:
            earlier = self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot keep a copy of {self.path}: {error.strerror}") from None
        if earlier == self._written:
            return None
        backup = unused_path(self.path.with_name(f"{self.path.name}.bak"))
        write_atomically(backup, earlier)
        return backup


class _PlanProbe(Struct):
    """Only a plan has this field."""

    lower_bound: float | None = None


def open_mission_or_plan(path: Path | None) -> tuple[MissionEditor, Plan | None]:
    """The editor for a file of either kind, and the plan if it is one. With no file, a new mission."""
    if path is None:
        return MissionEditor.blank(), None
    try:
        plan = load_plan(path)
    except InputError:
        # A pipe cannot be read twice, nor saved to, so it is taken for a plan.
        if not os.path.isfile(path):  # noqa: PTH113
            raise
        if load_document(path, _PlanProbe, newest_format=NEWEST_FORMAT, ignore_unknown=True).lower_bound is not None:
            raise
    else:
        return MissionEditor.of_plan(plan, path), plan
    return MissionEditor.of_file(path), None
