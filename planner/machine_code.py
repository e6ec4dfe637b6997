"""Where the planner's compiled parts are cached, so that each is compiled once for an installation."""

import contextlib
import hashlib
import importlib.metadata
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


def cached_njit(function: Callable[..., Any], folder: Path, **options: Any) -> Any:
    import numba  # Importing it takes longer than planning a small mission.

    usual_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = usual_folder


def cache_folder(entry: Path, sources: Iterable[Path]) -> Path:
    """Named after all that the machine code depends on, since numba itself watches only the entry point's file."""
    digest = hashlib.sha256(f"{entry} {sys.version} {importlib.metadata.version('numba')}".encode())
    for source in sources:
        digest.update(source.read_bytes())
    digest.update(str(entry.stat().st_mtime_ns).encode())
    for root in (_users_cache, _private_temporary_folder):
        with contextlib.suppress(OSError, RuntimeError):
            folder = root() / digest.hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix="pilotage-"))


def _users_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pilotage"


def _private_temporary_folder() -> Path:
    """The same one every time, so that it is compiled into once. It holds code, so nobody else may write there."""
    folder = Path(tempfile.gettempdir()) / f"pilotage-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
