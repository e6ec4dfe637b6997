"""Stands in for systemctl: `systemctl.py ROOT VERB` runs the unit's own command, with no sandbox or restart."""

import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path


def stand_in(root):
    """A program to give the installer as --systemctl."""
    root.mkdir(parents=True, exist_ok=True)
    path = root / "systemctl"
    path.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-I", "-S", __file__, str(root)])} "$@"\n')
    path.chmod(0o755)
    return path


@contextmanager
def silent_port():
    """A serial port like that of a base that is switched off: it takes all that is sent, and says nothing."""
    far_end, near_end = os.openpty()

    def drain():
        with suppress(OSError), os.fdopen(far_end, "rb", buffering=0) as stream:
            while stream.read(4096):
                pass

    threading.Thread(target=drain, daemon=True).start()
    try:
        yield os.ttyname(near_end)
    finally:
        os.close(near_end)


def main_pid(root):
    try:
        pid = int((root / "agent.pid").read_text())
        return pid if os.fsencode(root) in Path(f"/proc/{pid}/cmdline").read_bytes() else 0
    except OSError:
        return 0


def start(root):
    unit = (root / "etc/systemd/system/pilotage-agent.service").read_text().replace("%%", "%")
    command, environment = (
        shlex.split(re.search(f"^{key}=(.*)", unit, re.M)[1]) for key in ("ExecStart", "Environment")
    )
    with (root / "journal").open("ab") as journal:
        agent = subprocess.Popen(
            command,
            env=dict(each.split("=", 1) for each in environment),
            cwd="/",
            stdin=subprocess.DEVNULL,
            stdout=journal,
            stderr=journal,
            start_new_session=True,
        )
    (root / "agent.pid").write_text(str(agent.pid))
    while not main_pid(root) and agent.poll() is None:  # Its command line shows a moment after it starts.
        time.sleep(0.01)


def stop(root):
    if pid := main_pid(root):
        os.kill(pid, signal.SIGTERM)
        deadline_s = time.monotonic() + 20
        while main_pid(root):
            if time.monotonic() > deadline_s:
                os.kill(pid, signal.SIGKILL)
            time.sleep(0.02)


if __name__ == "__main__":
    root, verb = Path(sys.argv[1]), sys.argv[2]
    if verb == "show":
        print(main_pid(root))
    elif verb == "start" and not main_pid(root):
        start(root)
    elif verb == "stop":
        stop(root)
