"""A run's progress in a SQLite file, so that a station which is killed can carry on."""

import hashlib
import sqlite3
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pilotage.errors import InputError, PilotageError
from pilotage.geometry import Pose
from pilotage.io.files import StrPath, check_writable
from pilotage.link.messages import RouteProgress
from pilotage.plan import Plan
from station.fleet.assignments import FleetAssignment
from station.fleet.robot_state import PersistedRobotState
from station.fleet.run_state import PersistedRunState, SavedRun
from station.fleet.state_machine import FixStatus, Goal
from station.store_format1 import read_format1

FORMAT = 2

_APPLICATION_ID = int.from_bytes(b"Pltg")
_NOWHERE = Pose(0.0, 0.0, 0.0)


class Store:
    """One table of JSON values: `plan`, `run`, `assignment`, and `robot NAME` for each. It is locked while open.

    A file of format 1 stays as it is until the first save, which rewrites it whole in one transaction.
    """

    def __init__(self, path: StrPath, plan: Plan) -> None:
        check_writable(path)
        Path(path).absolute().parent.mkdir(parents=True, exist_ok=True)
        self._path, self._digest = path, _digest(plan)
        self._assignment: FleetAssignment | None = None
        self._written: dict[str, bytes] = {}
        try:
            self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"cannot open {path}: {error}") from None
        try:
            self._format = self._prepare()
        except BaseException:
            self.close()
            raise

    def unfinished(self) -> SavedRun | None:
        """The run to carry on with, if there is one."""
        try:
            rows = dict(self._database.execute("SELECT key, value FROM state"))
            if not rows:
                return None
            saved = self._decode(rows)
            robots, modes = saved.robots.values(), [robot.mode for robot in saved.robots.values()]
            is_binding = any(robot.active_boot_id or robot.mode.is_emergency_stopped for robot in robots)
            is_held = any(mode.pause or mode.phase.is_cancelled or mode.goal is Goal.DEPOT for mode in modes)
            is_same_plan = msgspec.json.decode(rows["plan"]) == self._digest
            if saved.run.is_over or not (is_binding or (is_held and is_same_plan)):
                return None
            if not is_same_plan:
                raise InputError(
                    f"{self._path} holds an unfinished run of another plan; go back to that plan to finish it, "
                    "or put the robots on their depots and use --fresh"
                )
            return saved
        except (sqlite3.Error, KeyError, msgspec.DecodeError) as error:
            raise InputError(f"{self._path} is damaged ({error}); move it away to start afresh") from None

    def save(self, saved: SavedRun) -> None:
        """When it returns, all that a release can rest on is on the disk. Mere movement is not worth a write."""
        encode = msgspec.json.encode
        robots = {f"robot {name}": robot for name, robot in saved.robots.items()}
        gists = {"run": encode(saved.run)} | {key: encode(_gist(robot)) for key, robot in robots.items()}
        if gists == self._written and saved.assignment is self._assignment:
            return
        rows: dict[str, object] = {"run": saved.run, **robots}
        try:
            with self._database:
                if saved.assignment is not self._assignment:
                    self._database.execute("DELETE FROM state")
                    self._database.execute(f"PRAGMA user_version = {FORMAT}")
                    rows |= {"plan": self._digest, "assignment": saved.assignment}
                values = [(key, encode(value).decode()) for key, value in rows.items()]
                self._database.executemany("REPLACE INTO state VALUES (?, ?)", values)
        except sqlite3.Error as error:
            raise PilotageError(f"cannot record progress in {self._path}: {error}") from None
        self._written, self._assignment, self._format = gists, saved.assignment, FORMAT

    def close(self) -> None:
        self._database.close()

    def _decode(self, rows: dict[str, str]) -> SavedRun:
        robots = {key.removeprefix("robot "): row for key, row in rows.items() if key.startswith("robot ")}
        if self._format == 1:
            return read_format1(rows, robots)
        return SavedRun(
            msgspec.json.decode(rows["run"], type=PersistedRunState),
            msgspec.json.decode(rows["assignment"], type=FleetAssignment),
            {name: msgspec.json.decode(row, type=PersistedRobotState) for name, row in robots.items()},
        )

    def _prepare(self) -> int:
        """Lock the file, and return its format."""
        execute = self._database.execute
        try:
            execute("PRAGMA locking_mode = EXCLUSIVE")
            (application,), (found,) = (
                execute("PRAGMA application_id").fetchone(),
                execute("PRAGMA user_version").fetchone(),
            )
            is_empty = not execute("SELECT 1 FROM sqlite_master").fetchone()
            if not is_empty and application != _APPLICATION_ID:
                raise InputError(f"{self._path} is another program's database; choose another file with --state")
            found = FORMAT if is_empty else int(found)
            if not 1 <= found <= FORMAT:
                raise InputError(f"{self._path} is of format {found}, and this Pilotage reads formats 1 to {FORMAT}")
            execute("PRAGMA journal_mode = WAL")
            execute("PRAGMA synchronous = FULL")
            self._database.executescript(
                f"BEGIN EXCLUSIVE; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {found};"
                "CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT NOT NULL); COMMIT"
            )
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self._path} is in use; is another station running this plan?") from None
            raise InputError(
                f"cannot keep progress in {self._path} ({error}); choose another file with --state"
            ) from None
        return found


def _gist(robot: PersistedRobotState) -> PersistedRobotState:
    progress = RouteProgress(waypoints_reached=robot.progress.waypoints_reached, detour=robot.progress.detour)
    return (
        robot if robot.mode.fix is FixStatus.PLACED else replace(robot, place=_NOWHERE, error_m=0.0, progress=progress)
    )


def _digest(plan: Plan) -> str:
    """Of what the robots are told, spelt out so that it stays the same when plans gain fields."""
    routes = [(route.robot, [(at.x, at.y, at.target) for at in route.waypoints]) for route in plan.routes]
    markers = [(marker.id, marker.x, marker.y) for marker in plan.markers]
    names = [robot.name for robot in plan.mission.robots]
    return hashlib.sha256(msgspec.json.encode([names, routes, markers])).hexdigest()
