"""The link's keys: a folder on the station, and one file for each robot. See docs/guides/security.md."""

import fcntl
import hashlib
import os
import struct
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, TypeVar

import msgspec
import zmq
from msgspec import Struct
from msgspec.structs import replace
from zmq.utils import z85

from pilotage.errors import InputError
from pilotage.io.files import StrPath, safe_stem
from pilotage.io.typed_reader import load_document, suggestion, to_builtins
from pilotage.mission import Name

STATION_FILE = "station.key"
ALLOW_LIST_FILE = "allowed.json"

_Document = TypeVar("_Document", bound=Struct)
_LOOSE_MODE = 0o027
"""A group may read, since that is how a service manager hands a secret to a service."""


class StationKey(Struct, frozen=True, kw_only=True):
    format: int = 1
    kind: Literal["station key"] = "station key"
    secret_key: str

    def __post_init__(self) -> None:
        _check_key("secret_key", self.secret_key)


class RobotKey(Struct, frozen=True, kw_only=True):
    """All that one robot needs. It holds no other robot's secret, and not the station's."""

    format: int = 1
    kind: Literal["robot key"] = "robot key"
    robot: Name
    secret_key: str
    station_public_key: str

    def __post_init__(self) -> None:
        _check_key("secret_key", self.secret_key)
        _check_key("station_public_key", self.station_public_key)


class Grant(Struct, frozen=True, kw_only=True):
    """One key's right to speak under one name."""

    robot: Name
    public_key: str
    made: str
    revoked: str | None = None

    def __post_init__(self) -> None:
        _check_key("public_key", self.public_key)


class _AllowList(Struct, frozen=True, kw_only=True):
    format: int = 1
    kind: Literal["allow-list"] = "allow-list"
    keys: tuple[Grant, ...]

    def __post_init__(self) -> None:
        if len({grant.public_key for grant in self.keys}) < len(self.keys):
            raise ValueError("a key is listed twice")


def make_keys(folder: StrPath, robots: Iterable[str]) -> dict[str, Path]:
    """Give a key to each robot that has none in force, and to the station if it has none. Returns the new files."""
    folder = Path(folder)
    names = list(dict.fromkeys(map(_as_in_files, robots)))
    with _locked(folder, create=True):
        station_public_key = public_key(_station_key(folder).secret_key)
        grants = list(list_keys(folder))
        in_force = {grant.robot for grant in grants if not grant.revoked}
        paths = {name: robot_key_path(folder, name) for name in names if name not in in_force}
        revoked = {grant.public_key for grant in grants if grant.revoked}
        for path in paths.values():
            if path.exists() and public_key(load_robot_key(path).secret_key) not in revoked:
                raise InputError(f"{path} holds a key that was not revoked, so it is not replaced; move it away first")
        for name, path in paths.items():
            key = RobotKey(robot=name, secret_key=_new_secret(), station_public_key=station_public_key)
            _write_private(path, key)
            grants.append(Grant(robot=name, public_key=public_key(key.secret_key), made=_now()))
        _write_private(folder / ALLOW_LIST_FILE, _AllowList(keys=tuple(grants)))
    return paths


def list_keys(folder: StrPath) -> tuple[Grant, ...]:
    """Every robot key that was made in this folder, oldest first."""
    return _load_private(_in_folder(folder, ALLOW_LIST_FILE), _AllowList).keys


def revoke_key(folder: StrPath, robot: str) -> None:
    """Refuse this robot's key from now on. A running station notices by itself."""
    folder, name = Path(folder), _as_in_files(robot)
    _in_folder(folder, ALLOW_LIST_FILE)
    with _locked(folder, create=False):
        grants = list_keys(folder)
        if name not in (known := list(dict.fromkeys(grant.robot for grant in grants))):
            raise InputError(f"{folder} has no key for '{name}'; {suggestion(name, known) if known else 'it has none'}")
        keys = [replace(grant, revoked=grant.revoked or _now()) if grant.robot == name else grant for grant in grants]
        _write_private(folder / ALLOW_LIST_FILE, _AllowList(keys=tuple(keys)))


def load_station_key(folder: StrPath) -> StationKey:
    return _load_private(_in_folder(folder, STATION_FILE), StationKey)


def load_robot_key(path: StrPath, robot: str | None = None) -> RobotKey:
    """With `robot`, a key that was made for another name is refused."""
    key = _load_private(Path(path), RobotKey)
    if robot is not None and key.robot != robot:
        raise InputError(f"{path} is the key of '{key.robot}', and this robot is '{robot}'; give each robot its own")
    return key


def robot_key_path(folder: StrPath, robot: str) -> Path:
    """Where `make_keys` leaves the file that is to be copied to a robot."""
    stem = safe_stem(robot)[:40]
    if stem != robot:
        stem += "." + hashlib.sha256(robot.encode()).hexdigest()[:8]
    return Path(folder) / "robots" / f"{stem}.key"


def public_key(secret_key: str) -> str:
    return zmq.curve_public(secret_key.encode()).decode()


def fingerprint(public: str) -> str:
    """Short enough to compare by eye."""
    return hashlib.sha256(public.encode()).hexdigest()[:12]


def _station_key(folder: Path) -> StationKey:
    has_list = (folder / ALLOW_LIST_FILE).exists()
    if not (folder / STATION_FILE).exists():
        if has_list:
            raise InputError(
                f"{folder / STATION_FILE} is missing, and the robots know the station by it. "
                "Put it back, or make new keys for all in another folder"
            )
        _write_private(folder / STATION_FILE, StationKey(secret_key=_new_secret()))
    if not has_list:
        _write_private(folder / ALLOW_LIST_FILE, _AllowList(keys=()))
    return load_station_key(folder)


def _check_key(field: str, text: str) -> None:
    try:
        whole = len(text) == 40 and len(z85.decode(text.encode())) == 32
    except (KeyError, ValueError, struct.error):
        whole = False
    if not whole:
        raise ValueError(f"{field} is damaged: a key is 40 characters of Z85")


def _as_in_files(robot: str) -> str:
    """The name as it would be read from a mission or an agent's settings."""
    name = unicodedata.normalize("NFC", robot.strip())
    try:
        # A name that could not be read back would make the whole list unreadable.
        return msgspec.convert(name.encode().decode(), Name)
    except (msgspec.ValidationError, UnicodeEncodeError):
        raise InputError(f"{robot[:40]!r} cannot be a robot's name: it is empty, too long, or not text") from None


def _new_secret() -> str:
    return zmq.curve_keypair()[1].decode()


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _in_folder(folder: StrPath, name: str) -> Path:
    path = Path(folder) / name
    if not os.path.exists(path):  # noqa: PTH110 (Path's version raises in a folder that cannot be entered)
        raise InputError(f"cannot find {path}; name the folder that `pilotage keys make` filled")
    return path


def _load_private(path: Path, kind: type[_Document]) -> _Document:
    document = load_document(path, kind)
    try:
        mode = path.stat().st_mode & 0o777
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if mode & _LOOSE_MODE:
        raise InputError(f"{path} is open to other users (mode {mode:04o}); run: chmod 600 '{path}'")
    return document


@contextmanager
def _locked(folder: Path, *, create: bool) -> Iterator[None]:
    """Two commands at once must not undo each other, least of all a revocation."""
    try:
        if create:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise InputError(f"cannot keep keys in {folder}: {error.strerror}") from None


def _write_private(path: Path, document: Struct) -> None:
    """Atomic, and at no moment open to others: a temporary file is born with mode 0600."""
    path.parent.mkdir(mode=0o700, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".tmp")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(to_builtins(document))) + b"\n")
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
