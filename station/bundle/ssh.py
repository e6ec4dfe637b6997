"""A robot's computer, reached with the user's own ssh."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import IO

from pilotage.errors import InputError, PilotageError

_SURVEY = """
for python in python3 python3.14 python3.13 python3.12 python3.11; do
    version=$($python -c 'import sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null) || continue
    newest=$version
    case $version in 3.1[1-9] | 3.[2-9][0-9]) break ;; esac
done
echo "$(uname -m) ${newest:-none}"
"""
_UNPACK = """
d=$(mktemp -d "${TMPDIR:-/var/tmp}/pilotage.XXXXXXXX") || exit
if tar -xf - -C "$d"; then echo "$d"; else rm -rf "$d"; exit 1; fi
"""


class Remote:
    def __init__(self, host: str, ssh_config: Path | None) -> None:
        if not host or host.startswith("-") or any(letter.isspace() for letter in host):
            raise InputError(f"cannot use '{host}' for ssh; write HOST, USER@HOST or ssh://USER@HOST:PORT")
        self.host = host
        self._ssh = ["ssh", "-o", "ConnectTimeout=15", "-o", "ServerAliveInterval=15"]
        if ssh_config:
            self._ssh += ["-F", str(ssh_config)]

    def survey(self) -> tuple[str, str]:
        """Its processor, and the version of a Python that it has."""
        arch, _, python = self._ask("log in", _SURVEY, subprocess.DEVNULL).partition(" ")
        return arch, python

    def install(self, bundle: Path, options: list[str], *, as_root: bool) -> None:
        """The copy is deleted afterwards, whatever the outcome, since it holds the key."""
        with bundle.open("rb") as stream:
            folder = shlex.quote(self._ask("copy the bundle", _UNPACK, stream))
        sudo = '$([ "$(id -u)" = 0 ] || echo sudo) ' if as_root else ""
        script = f"d={folder}; trap 'rm -rf \"$d\"' EXIT; trap : HUP INT TERM; "
        script += f'{sudo}sh "$d"/*/install.sh {shlex.join(options)}'
        terminal = ["-t"] if sys.stdin is not None and sys.stdin.isatty() else ["-n"]  # For sudo's password.
        sys.stdout.flush()
        if self._run(script, terminal, None, None).returncode:
            raise PilotageError(f"the installation on {self.host} failed")

    def _ask(self, purpose: str, script: str, stdin: IO[bytes] | int) -> str:
        done = self._run(script, ["-T"], stdin, subprocess.PIPE)
        if done.returncode or not (lines := done.stdout.decode(errors="replace").strip().splitlines()):
            raise PilotageError(f"cannot {purpose} at {self.host}")
        return lines[-1]  # A login script may have printed something first.

    def _run(
        self, script: str, flags: list[str], stdin: IO[bytes] | int | None, stdout: int | None
    ) -> subprocess.CompletedProcess[bytes]:
        command = [*self._ssh, *flags, "--", self.host, f"sh -c {shlex.quote(script)}"]
        try:
            return subprocess.run(command, stdin=stdin, stdout=stdout)
        except OSError as error:
            raise InputError(f"cannot run ssh: {error.strerror}") from None
