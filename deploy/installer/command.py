"""The arguments of `install.sh`."""

import argparse
import fcntl
import os
import signal
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

from .bundle import open_bundle
from .files import SETTINGS
from .service import Service
from .system import InstallError, Layout, RefusalError, say
from .upgrade import Installation, Options


def main(argv: list[str]) -> int:
    """`argv` is the bundle's folder, then the user's arguments."""
    arguments = _parser().parse_args(argv[1:])
    os.umask(0o022)
    os.nice(10)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _give_up)
    try:
        outcome = _install(Path(argv[0]), arguments)
    except InstallError as error:
        say(f"install: {error}")
        return error.exit_status
    except (OSError, zipfile.BadZipFile) as error:
        say(f"install: {error}")
        return 1
    except KeyboardInterrupt:
        say("install: interrupted")
        return 130
    with suppress(OSError):
        print(outcome, flush=True)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="install.sh", description="Install or upgrade this robot's Pilotage agent.")
    add = parser.add_argument
    add("--replace", action="append", default=[], choices=SETTINGS, help="take this from the bundle; may be repeated")
    add("--interrupt", action="store_true", help="go ahead even if the robot is on a route, and stop it")
    add("--no-start", action="store_true", help="leave the agent stopped until the next boot")
    add("--root", metavar="DIR", type=Path, default=Path("/"), help="install under DIR, with no user and no service")
    add("--systemctl", metavar="PROGRAM", help="run this in place of systemctl, even with --root")
    return parser


def _give_up(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)  # A second one must not break into the rollback.
    raise KeyboardInterrupt


def _install(folder: Path, arguments: argparse.Namespace) -> str:
    bundle, layout = open_bundle(folder), Layout(arguments.root.resolve())
    systemctl = arguments.systemctl
    if layout.is_real:
        _check_computer()
        systemctl = systemctl or "systemctl"
    layout.releases.mkdir(parents=True, exist_ok=True)
    with (layout.home / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InstallError("another installation is under way") from None
        options = Options(arguments.replace, arguments.interrupt, start=not arguments.no_start)
        return Installation(bundle, layout, Service(systemctl) if systemctl else None, options).run()


def _check_computer() -> None:
    if os.geteuid():
        raise RefusalError("run this with sudo, or try it out with --root DIR")
    if not Path("/run/systemd/system").is_dir():
        raise RefusalError("systemd is not running here. Install with --root DIR, and start the agent yourself")
    if Path(sys.base_prefix).resolve().parts[1:2] in (("home",), ("root",)):
        raise RefusalError(
            f"the service cannot reach the Python in {sys.base_prefix}, since home folders are hidden from it. "
            "Install one elsewhere, and run: sudo PYTHON=/path/to/python sh install.sh"
        )
