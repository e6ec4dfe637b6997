"""Where the planner's compiled parts are cached, so that each is compiled once for an installation."""

import contextlib
import fcntl
import hashlib
import importlib.metadata
import os
import shutil
import stat
import subprocess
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


def start_compiler(module: str, folder: Path) -> subprocess.Popen[bytes]:
    """Run the module's `compile_to_cache` in a process of its own, which finishes even if this one does not wait."""
    command = [sys.executable, "-P", "-c", f"import {module} as module; module.compile_to_cache()", str(folder)]
    quiet = subprocess.DEVNULL
    # It must compile this very copy of the planner, even if another is installed.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(entry or str(Path.cwd()) for entry in sys.path)}
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment, start_new_session=True)


def compile_once(compile_into: Callable[[Path], object]) -> None:
    """In the compiling process. Of several started together, one does the work and the others wait for it."""
    folder = Path(sys.argv[1])
    with (folder / "lock").open("w") as lock:
        with contextlib.suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "ready").exists():
            for leftover in filter(Path.is_dir, folder.iterdir()):
                shutil.rmtree(leftover, ignore_errors=True)
            compile_into(folder)
            (folder / "ready").touch()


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
