"""Deployment from end to end, under a temporary folder. It needs the network for wheels, sshd and systemd-analyze.

    python -m benchmarks.deployment [--python /usr/bin/python3]

A stand-in plays systemctl. Run by root, sshd needs its folder /run/sshd.
The exit status is 1 at the first check that fails.
"""

import argparse
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from deploy.installer.system import Layout
from pilotage.plan import save_plan
from sim import Summary, simulate
from station.bundle.bundle import write_bundle
from station.bundle.own_wheel import write_wheel
from station.bundle.wheels import WheelTarget
from tests.deploy import systemctl
from tests.sim.plans import make_plan

PILOTAGE = (sys.executable, "-P", "-m", "pilotage")
CRASH_AT_START = {"fault.pth": b"import os, sys; '--config' in sys.orig_argv and os._exit(1)"}
GROUND_ONLY = ("highspy", "matplotlib", "mip", "numba", "pyscipopt", "scipy", "reportlab", "pillow")
WALLS = [(x, y, facing) for x, facing in [(2.4, 180), (-1.4, 0)] for y in (-0.6, 0.0, 0.6)]
PLAN = make_plan({"alpha": [(0, 0), (1, 0), (0, 0.01), (1, 0.02)]}, walls=WALLS)


def check(claim: str, holds: object, evidence: object = "") -> None:
    print(f"{'ok  ' if holds else 'FAIL'}  {claim}", flush=True)
    if not holds:
        sys.exit(str(evidence))


def run(*command: object) -> subprocess.CompletedProcess[str]:
    return subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, text=True)


def deploy(*words: object) -> subprocess.CompletedProcess[str]:
    return run(*PILOTAGE, "deploy", "plan.json", *words)


def unpack(path: Path) -> Path:
    with tarfile.open(path) as archive:
        archive.extractall(path.parent, filter="data")
    return path.with_suffix("")


def service_settings(config: Path) -> Path:
    """Turns the simulator's settings for an agent into those of a service. Returns the folder of the keys."""
    settings = json.loads(config.read_text()) | {"log": {}, "photos": {"folder": "photos"}}
    settings.pop("platform", None)  # The emulated base is a Kobuki, which is the default.
    config.write_text(json.dumps(settings))
    return Path(settings["key"]).parents[1]


def resting_settings(layout: Layout, port: str) -> None:
    """With these an agent comes up and stays idle: its base is silent, and it finds no camera or station."""
    camera = {"kind": "stream", "address": f"ipc://{layout.root}/camera"}
    config = {"name": "alpha", "station": f"ipc://{layout.root}/station", "key": "robot.key", "camera": camera}
    layout.config.write_text(json.dumps(config | {"base": {"port": port}}))


def users_files(layout: Layout) -> dict[Path, bytes]:
    paths = [layout.config, layout.settings / "robot.key", *layout.state.rglob("*.*")]
    return {path: path.read_bytes() for path in paths}


def simulate_with(launch: Callable[[str, Path], "InstalledAgent"]) -> Summary:
    with mock.patch("sim.full.runner.AgentProcess", launch), mock.patch("sim.full.runner.START_UP_LIMIT_S", 300):
        return simulate(PLAN, "run", fidelity="full")


class InstalledAgent:
    """Takes the place of the simulator's own agent process: a bundle, installed and run as a service."""

    def __init__(self, root: Path, python: str, bundle: Path) -> None:
        self.root, self._python, self.bundle = root, python, bundle

    def install(self, bundle: Path, *options: str, prefix: tuple[str, ...] = ()) -> subprocess.CompletedProcess[str]:
        options = (f"--root={self.root}", f"--systemctl={systemctl.stand_in(self.root)}", *options)
        return run(*prefix, "env", f"PYTHON={self._python}", "sh", bundle / "install.sh", *options)

    def variant(self, name: str, files: dict[str, bytes]) -> Path:
        """Another release: the same, with one more wheel."""
        metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n".encode()
        extra = write_wheel(Path(), f"{name}-1", {f"{name}-1.dist-info/METADATA": metadata} | files)
        pip = Path(shutil.copy(self.bundle / "pip.whl", "pip-copy.whl"))
        facts = json.loads((self.bundle / "bundle.json").read_text())
        wheels = [*self.bundle.glob("wheels/*"), pip, extra]
        return unpack(write_bundle(Path(name), "alpha", WheelTarget(facts["arch"], facts["python"]), wheels, {}))

    def exit_report(self) -> str | None:
        return None if systemctl.main_pid(self.root) else self.with_stderr("exited")

    def with_stderr(self, problem: str) -> str:
        return f"{problem}: {(self.root / 'journal').read_text()}"

    def close(self) -> None:
        systemctl.stop(self.root)


def drive_mission(root: Path, python: str) -> InstalledAgent:
    def upgrade_on_the_way(agent: InstalledAgent, newer: Path) -> subprocess.CompletedProcess[str]:
        while "driving" not in (root / "journal").read_text() and not agent.exit_report():
            time.sleep(0.1)
        time.sleep(1.5)  # The log is a second behind.
        return agent.install(newer)

    def launch(_: str, config: Path) -> InstalledAgent:
        version = run(python, "-c", "import platform; print(platform.python_version())").stdout.strip()
        made = deploy("--config", config, "--keys", service_settings(config), "--python", version)
        check(f"a bundle is made: {made.stdout.strip()}", made.returncode == 0, made.stderr)
        agent = InstalledAgent(root, python, unpack(Path("bundles/pilotage-alpha.tar")))
        began_s = time.monotonic()
        done = agent.install(agent.bundle, "--no-start", prefix=("unshare", "--map-root-user", "--net"))
        has = "has" if run(python, "-c", "import ensurepip").returncode == 0 else "lacks"
        claim = f"it installs with no network in {time.monotonic() - began_s:.0f} s, on a Python that {has} ensurepip"
        check(claim, done.returncode == 0, done.stderr)
        systemctl.start(root)
        launched.append((agent, pool.submit(upgrade_on_the_way, agent, agent.variant("newer", {}))))
        return agent

    launched = []
    with ThreadPoolExecutor(1) as pool:
        summary = simulate_with(launch)
    agent, attempt = launched[0]
    visits = f"{summary.targets_visited} of {summary.targets_total} targets"
    check(f"the installed agent completes a mission with keys: {visits}", summary.completed, summary)
    check("an upgrade on the way is refused", "is on a route" in attempt.result().stderr, attempt.result())
    check("it wrote a log and photographs", all(any(Layout(root).state.rglob(kind)) for kind in ("*.mcap", "*.jpg")))
    packages = {path.name.split("-")[0].lower() for path in Layout(root).current.glob("lib/*/*/*.dist-info")}
    check(f"it holds only {', '.join(sorted(packages))}", "pilotage" in packages and packages.isdisjoint(GROUND_ONLY))
    return agent


def try_upgrades(agent: InstalledAgent, port: str) -> None:
    layout = Layout(agent.root)
    resting_settings(layout, port)
    kept = users_files(layout)
    first = layout.current.resolve()
    check(
        "a second run only starts the agent",
        "already, and is running" in (done := agent.install(agent.bundle)).stdout,
        done,
    )
    refusing = b"import os, sys; 'check' in sys.orig_argv and (os.write(2, b'no such field'), os._exit(1))"
    for name, files, cause in [
        ("bad_wheel", {"../outside": b""}, "cannot install the wheels"),
        ("refused_config", {"fault.pth": refusing}, "no such field"),
        ("crash_at_start", CRASH_AT_START, "exited as it started"),
    ]:
        done = agent.install(agent.variant(name, files))
        is_back = list(layout.releases.iterdir()) == [first] == [layout.current.resolve()] and not agent.exit_report()
        check(f"an upgrade with a {name.replace('_', ' ')} rolls back", cause in done.stderr and is_back, done)
        shutil.rmtree(name)
    done = agent.install(Path("newer/pilotage-alpha"), "--interrupt")
    check(
        "a good upgrade comes up",
        done.returncode == 0 and layout.current.resolve() != first,
        agent.with_stderr(done.stderr),
    )
    check("it keeps config, key, logs and photographs", all(path.read_bytes() == kept[path] for path in kept))


def analyse_unit(layout: Layout) -> None:
    verdict = run("systemd-analyze", "verify", layout.unit)
    check("systemd-analyze verify accepts the unit", verdict.returncode == 0 and not verdict.stderr, verdict)
    verdict = run("systemd-analyze", "security", "--offline=true", "--threshold=20", layout.unit)
    check(verdict.stdout.strip().rpartition("\n")[2], verdict.returncode == 0, verdict)


@contextmanager
def own_sshd(folder: Path) -> Iterator[Path]:
    """Yields a client's configuration, in which it is the host `robot`. Its temporary files go to `folder/tmp`."""
    (folder / "tmp").mkdir(parents=True)
    for name in ("host", "user"):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (folder / "known").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "server").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nPidFile none\n"
        f"StrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nSetEnv TMPDIR={folder}/tmp\n"
    )
    (folder / "client").write_text(
        f"Host robot\nHostName 127.0.0.1\nPort {port}\nUser {getpass.getuser()}\nIdentityFile {folder}/user\n"
        f"IdentitiesOnly yes\nIdentityAgent none\nUserKnownHostsFile {folder}/known\nBatchMode yes\n"
    )
    command = [shutil.which("sshd") or "/usr/sbin/sshd", "-D", "-e", "-f", str(folder / "server")]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            check("an sshd listens on loopback", "listening" in (line := server.stderr.readline()), line)
            yield folder / "client"
        finally:
            server.terminate()


def try_ssh(folder: Path) -> None:
    layout = Layout(folder / "robot's root")
    with own_sshd(folder) as client:
        done = deploy("--station=127.0.0.1", "--ssh=alpha=robot", "--ssh-config", client, "--root", layout.root)
    check("it installs over ssh", done.returncode == 0 and run(layout.command, "--version").returncode == 0, done)
    check("no copy of the key is left behind", not any((folder / "tmp").iterdir()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--python", default=sys.executable, help="the robot's Python (default: this one)")
    python = parser.parse_args().python
    with TemporaryDirectory(prefix="pilotage-") as scratch:
        os.chdir(scratch)
        root = Path(scratch, "root")
        save_plan(PLAN, "plan.json")
        try:
            with systemctl.silent_port() as port:
                try_upgrades(drive_mission(root, python), port)
        finally:
            systemctl.stop(root)
        analyse_unit(Layout(root))
        try_ssh(Path(scratch, "ssh"))
        for version in ("3.11", "3.12", "3.13"):
            done = deploy("--station=127.0.0.1", "--arch=aarch64", f"--python={version}")
            check(f"it resolves: {done.stdout.strip()}", done.returncode == 0, done.stderr)


if __name__ == "__main__":
    main()
