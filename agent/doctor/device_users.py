"""Who has a device open. Opening it to find out would steal their bytes: the ROS drivers take no lock."""

import os
from contextlib import suppress
from pathlib import Path


def holder_of(device: Path) -> str | None:
    """Another process that has it open. Without root, only this user's processes can be seen."""
    target = os.path.realpath(device)
    for process in Path("/proc").glob("[0-9]*"):
        if int(process.name) == os.getpid():
            continue
        with suppress(OSError):
            opened = _open_files(process)
            # The program at the far end of a pseudo-terminal is the device, and not a user of it.
            is_far_end = target.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in opened)
            if target in opened and not is_far_end:
                return f"{(process / 'comm').read_text(errors='replace').strip()} (process {process.name})"
    return None


def _open_files(process: Path) -> set[str]:
    names = set()
    for descriptor in (process / "fd").iterdir():
        with suppress(OSError):
            names.add(str(descriptor.readlink()))
    return names
