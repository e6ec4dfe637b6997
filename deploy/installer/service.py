"""The agent's systemd service."""

import time

from .release import InstalledRelease
from .system import UNIT, InstallError, run

_START_LIMIT_S = 60.0
_UNLOGGED_PROOF_S = 20.0
"""An agent that keeps no log counts as up once it has lasted this long."""
_POLL_S = 0.5
_FRESH_S = 5.0
"""The agent syncs its log once a second."""


class Service:
    def __init__(self, systemctl: str) -> None:
        self._systemctl = systemctl

    def pid(self) -> int:
        """0 when the agent is not running."""
        return int(self._call("show", "--property=MainPID", "--value", UNIT))

    def objection_to_stopping(self, release: InstalledRelease) -> InstallError | None:
        if not self.pid():
            return None
        try:
            activity = release.activity(time.time() - _FRESH_S)
        except InstallError:
            activity = "unknown"
        if activity == "under way":
            return InstallError("the robot is on a route. Let it finish, or add --interrupt to stop it where it is")
        if activity != "resting" and self.pid():
            return InstallError("the agent's log does not show whether the robot is driving. If not, add --interrupt")
        return None

    def stop(self) -> None:
        self._call("stop", UNIT)

    def reload(self) -> None:
        self._call("daemon-reload")

    def enable(self) -> None:
        self._call("enable", UNIT)

    def start(self) -> None:
        self._call("start", UNIT)

    def start_and_watch(self, release: InstalledRelease) -> None:
        """Return once the agent has opened its devices and its control loop is running, which its log shows."""
        since_s, began_s = time.time(), time.monotonic()
        self.start()
        pid, proofs = self.pid(), 0
        while proofs < 2:
            time.sleep(_POLL_S)
            activity, waited_s = release.activity(since_s), time.monotonic() - began_s
            if not pid or self.pid() != pid:
                raise InstallError(f"the agent exited as it started; see: journalctl -e -u {UNIT}")
            if activity in ("resting", "under way") or (activity == "unlogged" and waited_s > _UNLOGGED_PROOF_S):
                proofs += 1
            elif waited_s > _START_LIMIT_S:
                raise InstallError(f"the agent logged nothing in {_START_LIMIT_S:g} s; see: journalctl -e -u {UNIT}")

    def _call(self, *words: str) -> str:
        return run(f"run systemctl {words[0]}", self._systemctl, *words)


def journal() -> str:
    """The agent's last words."""
    try:
        return run("read the journal", "journalctl", "--unit", UNIT, "--lines=8", "--output=cat", "--no-pager")
    except InstallError as error:
        return str(error)
