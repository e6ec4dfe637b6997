"""A run's progress in a SQLite file, so that a station which is killed can carry on."""

import hashlib
import sqlite3
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pilotage.errors import InputError, PilotageError
from pilotage.geometry import Pose
from pilotage.io.files import StrPath, check_writable
from pilotage.link.messages import Progress
from pilotage.plan import Plan
from station.fleet.assignments import Roster
from station.fleet.dispatcher import Run, Saved
from station.fleet.robot_state import Memo

FORMAT = 1

_APPLICATION_ID = int.from_bytes(b"Pltg")
_NOWHERE = Pose(0.0, 0.0, 0.0)


class Store:
    """One table of JSON values: `plan`, `run`, `roster`, and `robot NAME` for each. It is locked while open."""

    def __init__(self, path: StrPath, plan: Plan) -> None:
        check_writable(path)
        Path(path).absolute().parent.mkdir(parents=True, exist_ok=True)
        self._path, self._digest = path, _digest(plan)
        self._roster: Roster | None = None
        self._written: dict[str, bytes] = {}
        try:
            self._database = sqlite3.connect(path, timeout=0, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"cannot open {path}: {error}") from None
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def unfinished(self) -> Saved | None:
        """The run to carry on with, if there is one."""
        try:
            rows = dict(self._database.execute("SELECT key, value FROM state"))
            if not rows:
                return None
            run = msgspec.json.decode(rows["run"], type=Run)
            memos = {k[6:]: msgspec.json.decode(v, type=Memo) for k, v in rows.items() if k.startswith("robot ")}
            is_binding = any(memo.driver or memo.emergency_stop for memo in memos.values())
            is_held = any(memo.pause or memo.cancel or memo.recalled for memo in memos.values())
            is_same_plan = msgspec.json.decode(rows["plan"]) == self._digest
            if run.is_over or not (is_binding or (is_held and is_same_plan)):
                return None
            if not is_same_plan:
                raise InputError(
                    f"{self._path} holds an unfinished run of another plan; go back to that plan to finish it, "
                    "or put the robots on their depots and use --fresh"
                )
            return Saved(run, msgspec.json.decode(rows["roster"], type=Roster), memos)
        except (sqlite3.Error, KeyError, msgspec.DecodeError) as error:
            raise InputError(f"{self._path} is damaged ({error}); move it away to start afresh") from None

    def save(self, saved: Saved) -> None:
        """When it returns, all that a release can rest on is on the disk. Mere movement is not worth a write."""
        encode = msgspec.json.encode
        gists = {"run": encode(saved.run)} | {f"robot {n}": encode(_gist(memo)) for n, memo in saved.memos.items()}
        if gists == self._written and saved.roster is self._roster:
            return
        rows: dict[str, object] = {"run": saved.run} | {f"robot {name}": memo for name, memo in saved.memos.items()}
        try:
            with self._database:
                if saved.roster is not self._roster:
                    self._database.execute("DELETE FROM state")
                    rows |= {"plan": self._digest, "roster": saved.roster}
                values = [(key, encode(value).decode()) for key, value in rows.items()]
                self._database.executemany("REPLACE INTO state VALUES (?, ?)", values)
        except sqlite3.Error as error:
            raise PilotageError(f"cannot record progress in {self._path}: {error}") from None
        self._written, self._roster = gists, saved.roster

    def close(self) -> None:
        self._database.close()

    def _prepare(self) -> None:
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
            if not is_empty and found != FORMAT:
                raise InputError(f"{self._path} is of format {found}, and this Pilotage reads format {FORMAT}")
            execute("PRAGMA journal_mode = WAL")
            execute("PRAGMA synchronous = FULL")
            self._database.executescript(
                f"BEGIN EXCLUSIVE; PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
                "CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT NOT NULL); COMMIT"
            )
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self._path} is in use; is another station running this plan?") from None
            raise InputError(
                f"cannot keep progress in {self._path} ({error}); choose another file with --state"
            ) from None


def _gist(memo: Memo) -> Memo:
    progress = Progress(waypoints_reached=memo.progress.waypoints_reached, detour=memo.progress.detour)
    return memo if memo.placed else replace(memo, place=_NOWHERE, error_m=0.0, progress=progress)


def _digest(plan: Plan) -> str:
    """Of what the robots are told, spelt out so that it stays the same when plans gain fields."""
    routes = [(route.robot, [(at.x, at.y, at.target) for at in route.waypoints]) for route in plan.routes]
    markers = [(marker.id, marker.x, marker.y) for marker in plan.markers]
    names = [robot.name for robot in plan.mission.robots]
    return hashlib.sha256(msgspec.json.encode([names, routes, markers])).hexdigest()
