"""A robot on the last release, under this checkout's station: a mission, an upgrade, and the way back.

    python -m benchmarks.compatibility [--release COMMIT]

The release comes from git, and makes its own bundle. The robot is installed under a temporary folder, as in
benchmarks/deployment.py, with an emulated base and camera, and a link on loopback. It needs the network for wheels.
The exit status is 1 at the first check that fails.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from agent.replay.runner import replay
from benchmarks.deployment import (
    CRASH_AT_START,
    PILOTAGE,
    InstalledAgent,
    check,
    resting_settings,
    run,
    service_settings,
    simulate_with,
    unpack,
    users_files,
)
from deploy.installer.system import Layout
from station.bundle.settings import settings_files
from tests.deploy import systemctl

CHECKOUT = Path(__file__).resolve().parents[1]
FLEET = CHECKOUT / "tests/stored/format1/mission.yaml"
"""It names the robot, in a file that every release reads."""
REPLACE_ALL = ("--replace=config", "--replace=key", "--replace=calibration")


def export(commit: str) -> Path:
    folder = Path("exported-release").resolve()
    folder.mkdir()
    done = run("git", "-C", CHECKOUT, "archive", f"--output={folder}.tar", commit)
    check(f"git has {commit}", done.returncode == 0, done.stderr)
    shutil.unpack_archive(f"{folder}.tar", folder, filter="data")
    return folder


def make_bundle(code: Path, config: Path, keys: Path) -> Path:
    """By the `pilotage deploy` of that code."""
    out = Path("bundles", code.name)
    shutil.rmtree(out, ignore_errors=True)
    done = run(
        "env", f"PYTHONPATH={code}", *PILOTAGE, "deploy", FLEET, "--config", config, "--keys", keys, "--out", out
    )
    check(f"a bundle is made: {done.stdout.strip()}", done.returncode == 0, done.stderr)
    return unpack(out / "pilotage-alpha.tar")


def holds_code(layout: Layout, code: Path) -> bool:
    """Whether the agent's sources in the current release are those, byte for byte."""

    def sources(top: Path) -> dict[Path, bytes]:
        return {path.relative_to(top): path.read_bytes() for path in top.glob("agent/**/*.py")}

    return sources(next(layout.current.glob("lib/*/site-packages"))) == sources(code)


def drive_mission(who: str, code: Path, layout: Layout) -> InstalledAgent:
    """Installs that code, with the settings that this checkout's `pilotage deploy` writes for the emulated robot."""

    def launch(_: str, config: Path) -> InstalledAgent:
        keys, folder = service_settings(config), config.with_suffix("")
        folder.mkdir()
        for name, content in settings_files("alpha", None, config, None).items():
            (folder / name).write_bytes(content)
        agent = InstalledAgent(layout.root, sys.executable, make_bundle(code, folder / "agent.yaml", keys))
        done = agent.install(agent.bundle, "--no-start", *REPLACE_ALL)
        check(f"{who} is installed", done.returncode == 0 and holds_code(layout, code), done)
        systemctl.start(layout.root)
        launched.append(agent)
        return agent

    launched: list[InstalledAgent] = []
    summary = simulate_with(launch)
    visits = f"{summary.targets_visited} of {summary.targets_total} targets"
    check(f"{who} completes a mission under this station: {visits}", summary.completed, summary)
    (robot,) = replay(layout.state / "logs/alpha").robots
    check(f"this checkout reproduces the {robot.estimates} estimates in its log", robot.reproduced, robot)
    return launched[0]


def is_running(agent: InstalledAgent, code: Path) -> bool:
    """The service is up on that code, and the installed `pilotage` script reaches its commands."""
    layout = Layout(agent.root)
    script = run("env", "-u", "PYTHONPATH", layout.command, "doctor", "--help")
    return holds_code(layout, code) and not agent.exit_report() and script.returncode == 0


def upgrade_and_roll_back(old: InstalledAgent, release: Path, port: str) -> None:
    layout = Layout(old.root)
    resting_settings(layout, port)
    kept = users_files(layout)
    done = old.install(old.bundle)
    check("the release is running", done.returncode == 0 and is_running(old, release), done)
    new = InstalledAgent(old.root, sys.executable, make_bundle(CHECKOUT, layout.config, Path("keys")))
    done = new.install(new.variant("crashing", CRASH_AT_START))
    check("an upgrade that crashes rolls back to it", "exited as it" in done.stderr and is_running(old, release), done)
    done = new.install(new.bundle)
    check("a good upgrade to this checkout comes up", done.returncode == 0 and is_running(new, CHECKOUT), done)
    done = old.install(old.bundle)
    check("the release's own bundle takes it back", done.returncode == 0 and is_running(old, release), done)
    check("config, key, logs and photographs are kept", all(path.read_bytes() == kept[path] for path in kept))
    systemctl.stop(layout.root)
    layout.config.write_bytes(settings_files("alpha", "127.0.0.1", None, None)["agent.yaml"])
    done = old.install(old.bundle, "--no-start")
    check("the release accepts this checkout's default settings", done.returncode == 0, done)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", metavar="COMMIT", default="ae54086", help="default: %(default)s")
    commit = parser.parse_args().release
    with TemporaryDirectory(prefix="pilotage-") as scratch:
        os.chdir(scratch)
        layout, release = Layout(Path(scratch, "root")), export(commit)
        try:
            old = drive_mission(f"the agent of {commit}", release, layout)
            with systemctl.silent_port() as port:
                upgrade_and_roll_back(old, release, port)
            drive_mission("the upgraded agent", CHECKOUT, layout)
        finally:
            systemctl.stop(layout.root)


if __name__ == "__main__":
    main()
