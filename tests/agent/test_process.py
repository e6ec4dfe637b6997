"""The real loop and sockets. Only the devices are stand-ins."""

import os
import signal
import subprocess
import sys
import termios
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from agent import run_agent
from agent.config import AgentConfig
from cli.main import main
from hal.cameras.zmq_stream import FramePublisher
from hal.clock import SystemClock
from hal.config import OpenCVCameraConfig
from hal.interfaces import BaseReading, Frame
from pilotage.errors import DeviceError
from pilotage.link.messages import State
from sim.devices.kobuki_emulator import KobukiEmulator
from sim.devices.pseudo_terminal import PseudoTerminal
from station import dispatch
from station.comms.robot_link import StationLink
from station.fleet.dispatcher import Dispatcher
from tests.sim.plans import make_plan

BLANK = np.full((48, 64), 128, np.uint8)
PLAN = make_plan({"alpha": [(0, 0), (0.3, 0)]})
ANY_PORT = "tcp://127.0.0.1:*"


class Robot:
    """Clock, base and camera in one. Its time moves only with the loop, so a busy machine changes nothing."""

    def __init__(self):
        self.time_s = self.left_m = self.right_m = 0.0
        self.velocity = (0.0, 0.0)
        self.camera_fault = None
        self.moving = threading.Event()

    def now_s(self):
        return self.time_s

    def sleep_until(self, time_s):
        speed, turn_rate = self.velocity
        self.left_m += (speed - 0.115 * turn_rate) * (time_s - self.time_s)
        self.right_m += (speed + 0.115 * turn_rate) * (time_s - self.time_s)
        self.time_s = time_s
        time.sleep(0.001 if speed or turn_rate else 0.005)

    def read(self):
        heading_rad = (self.right_m - self.left_m) / 0.23
        return [BaseReading(time_s=self.time_s, left_m=self.left_m, right_m=self.right_m, gyro_heading_rad=heading_rad)]

    def drive(self, *velocity):
        self.velocity = velocity
        if velocity[0]:
            self.moving.set()

    def stop(self):
        self.velocity = (0.0, 0.0)

    def close(self):
        pass


class Camera:
    def __init__(self, robot):
        self._robot = robot

    def read(self):
        if self._robot.camera_fault and self._robot.moving.is_set():
            raise self._robot.camera_fault
        return Frame(self._robot.time_s, BLANK)

    def close(self):
        pass


class Bench:
    def __init__(self, pool):
        self.robot = Robot()
        self.stop = threading.Event()
        self._pool = pool

    def start(self, address):
        self.address = address
        config = AgentConfig(name="alpha", station=address, camera=OpenCVCameraConfig())
        self.agent = self._pool.submit(
            run_agent, config, stop=self.stop, base=self.robot, camera=Camera(self.robot), clock=self.robot
        )


@pytest.fixture
def bench():
    with ThreadPoolExecutor(1) as pool:
        bench = Bench(pool)
        watchdog = threading.Timer(60, bench.stop.set)
        watchdog.start()
        yield bench
        watchdog.cancel()
        bench.stop.set()


def test_one_agent_drives_the_same_plan_for_two_stations(bench):
    """The first station is up before the agent, and the second after it."""
    heard = []
    first = dispatch(PLAN, ANY_PORT, on_listening=bench.start, on_status=heard.append, stop=bench.stop)
    second = dispatch(PLAN, bench.address, on_status=heard.append, stop=bench.stop)
    assert first == second
    assert (first.completed, first.targets_visited, first.problems) == (True, 1, ())
    assert len({status.plan_id for status in heard if status.state is State.DRIVING}) == 2
    assert (bench.robot.left_m + bench.robot.right_m) / 2 == pytest.approx(1.2, abs=0.1)


@pytest.mark.parametrize("fault", [DeviceError("camera unplugged"), ZeroDivisionError("a bug")])
def test_an_exception_stops_the_wheels_and_the_station_hears_why(bench, fault):
    bench.robot.camera_fault = fault
    outcome = dispatch(PLAN, ANY_PORT, on_listening=bench.start, stop=bench.stop)
    assert bench.agent.exception(30) is fault
    assert bench.robot.velocity == (0, 0)
    assert not outcome.completed
    assert str(fault) in outcome.problems[0]


def test_an_exception_at_the_station_stops_the_robot(bench):
    def interrupt(status):
        if status.state is State.DRIVING:
            raise KeyboardInterrupt

    far = make_plan({"alpha": [(0, 0), (1000, 0)]})
    with pytest.raises(KeyboardInterrupt):
        dispatch(far, ANY_PORT, on_listening=bench.start, on_status=interrupt, stop=bench.stop)
    assert bench.robot.velocity == (0, 0)


@pytest.fixture
def blocked_terminal():
    """Its output is suspended, as by Ctrl-S."""
    master, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)
    yield terminal
    os.close(terminal)
    os.close(master)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1])
def test_it_drives_with_a_blocked_terminal_and_a_signal_stops_the_wheels(tmp_path, number, blocked_terminal):
    emulator, clock, dispatcher = KobukiEmulator(timeout_s=1e9), SystemClock(), Dispatcher(PLAN)
    with closing(PseudoTerminal()) as port, closing(FramePublisher(ANY_PORT)) as lens, StationLink(ANY_PORT) as link:
        config = tmp_path / "agent.yaml"
        config.write_text(
            f"name: alpha\nstation: {link.address}\nbase: {{port: {port.path}}}\n"
            f"camera: {{kind: stream, address: '{lens.address}'}}\n"
        )
        agent = subprocess.Popen(
            [sys.executable, "-m", "pilotage", "agent", "--config", config],
            stderr=blocked_terminal,
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        )
        try:
            deadline_s = clock.now_s() + 60
            while not any(emulator.wheel_targets_mps(clock.now_s())):
                assert clock.now_s() < deadline_s and agent.poll() is None
                link.send(dispatcher.step(clock.now_s(), link.receive(0.02)))
                lens.publish(BLANK)
                port.write(emulator.feedback(clock.now_s(), 0, 0, 0, 0))
                emulator.receive(port.read(), clock.now_s())
            agent.send_signal(number)
            termios.tcflow(blocked_terminal, termios.TCOON)
            assert agent.wait(30) == 0
        finally:
            agent.kill()
            agent.wait()
        emulator.receive(port.read(), clock.now_s())
        assert emulator.wheel_targets_mps(clock.now_s()) == (0, 0)


def test_a_bad_station_address_is_bad_input(tmp_path, capsys):
    config = tmp_path / "agent.yaml"
    config.write_text("name: a\nstation: 127.0.0.1\nbase: {port: none}\ncamera: {kind: opencv, device: none}\n")
    assert main(["agent", "--config", str(config)]) == 2
    assert "tcp://HOST:PORT" in capsys.readouterr().err
