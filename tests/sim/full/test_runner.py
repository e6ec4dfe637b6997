import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pilotage import save_plan
from pilotage.errors import InputError
from sim import simulate
from sim.full import runner
from sim.full.robot_devices import EmulatedCamera
from tests.sim.plans import make_plan, there_and_back
from tests.waiting import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def children_of(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_an_agent_that_dies_is_reported_with_its_stderr(monkeypatch):
    monkeypatch.setattr("sim.full.robot_devices.save_calibration", lambda *_: None)
    summary = simulate(there_and_back(), fidelity="full")
    assert not summary.completed
    assert "the agent of 'alpha' exited with status 2" in summary.problems[0]
    assert "camera0.yaml" in summary.problems[0]


def test_agents_that_are_never_ready_end_the_run(monkeypatch):
    monkeypatch.setattr(runner, "START_UP_LIMIT_S", 0.2)
    monkeypatch.setattr(EmulatedCamera, "expose", lambda _: None)
    assert "was not ready" in simulate(there_and_back(), fidelity="full").problems[0]


def test_an_exception_leaves_no_agent_behind(monkeypatch):
    before, during = set(children_of(os.getpid())), set()

    def fail(_):
        during.update(children_of(os.getpid()))
        raise ZeroDivisionError

    monkeypatch.setattr(EmulatedCamera, "expose", fail)
    with pytest.raises(ZeroDivisionError):
        simulate(make_plan({"a": [(0, 0), (1, 0)], "b": [(0, 2)]}), fidelity="full")
    assert len(during - before) == 2
    assert not any(map(is_alive, during - before))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_leaves_no_agent_behind(tmp_path, number, status):
    save_plan(there_and_back(length_m=20), tmp_path / "plan.json")
    command = [sys.executable, "-m", "pilotage", "sim", "plan.json", "--out", "out", "--fidelity", "full"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background shell job ignores it.
    ) as simulator:
        try:
            # Only a running agent has the pseudo-terminal open.
            (agent,) = wait_for(lambda: [pid for pid in children_of(simulator.pid) if holds_a_port(pid)])
            simulator.send_signal(number)
            assert simulator.wait(60) == status
        finally:
            simulator.kill()
    wait_for(lambda: not is_alive(agent))
    assert number == signal.SIGKILL or not list(tmp_path.glob("pilotage-sim-*"))


def holds_a_port(pid):
    try:
        is_agent = b"--config" in Path(f"/proc/{pid}/cmdline").read_bytes()
        return is_agent and any("/pts/" in str(fd.readlink()) for fd in Path(f"/proc/{pid}/fd").iterdir())
    except OSError:
        return False


def test_a_picture_too_large_to_draw_is_refused():
    with pytest.raises(InputError, match="8000 pixels wide"):
        simulate(make_plan({"a": [(0, 0)]}, width_px=8000), fidelity="full")
