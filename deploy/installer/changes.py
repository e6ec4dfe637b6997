"""Changes to files, each made in one step, which can all be taken back."""

import os
from contextlib import ExitStack
from pathlib import Path


class Changes:
    def __init__(self) -> None:
        self.made = False
        self._undo = ExitStack()

    def write(self, path: Path, content: bytes, mode: int = 0o644, group: int = -1) -> None:
        if path.is_file() and path.read_bytes() == content:
            return
        self._remember(path)
        _write(path, content, mode, -1, group)

    def link(self, path: Path, target: Path) -> None:
        if path.is_symlink() and path.readlink() == target:
            return
        self._remember(path)
        _link(path, target)

    def take_back(self) -> None:
        self._undo.close()

    def _remember(self, path: Path) -> None:
        self.made = True
        if path.is_symlink():
            self._undo.callback(_link, path, path.readlink())
        elif path.exists():
            status = path.stat()
            self._undo.callback(_write, path, path.read_bytes(), status.st_mode & 0o777, status.st_uid, status.st_gid)
        else:
            self._undo.callback(path.unlink, missing_ok=True)


def _write(path: Path, content: bytes, mode: int, owner: int, group: int) -> None:
    draft = _draft(path)
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)
            file.flush()
            os.fchown(file.fileno(), owner, group)
            os.fchmod(file.fileno(), mode)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _link(path: Path, target: Path) -> None:
    draft = _draft(path)
    draft.symlink_to(target)
    draft.replace(path)


def _draft(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    return draft
