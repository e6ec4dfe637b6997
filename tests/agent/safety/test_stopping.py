"""The real loop and driver against a base that never times out: how soon is it told to stop?"""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent import run_agent
from agent.config import AgentConfig
from agent.pilot import CONTROL_PERIOD_S
from hal.config import OpenCVCameraConfig
from hal.interfaces import Frame
from hal.kobuki import KobukiBase
from sim.devices.kobuki_emulator import KobukiEmulator
from station import dispatch
from tests.agent.test_process import ANY_PORT, BLANK
from tests.sim.plans import make_plan

PLAN = make_plan({"alpha": [(0, 0), (1000, 0)]})


class Hardware:
    """Clock and serial port. Once the robot is at speed, `strike` is called just after the loop has read the port."""

    def __init__(self, strike):
        self.time_s = self.rolled_m = 0.0
        self.flags = {}
        self.struck_s = self.stopped_s = None
        self.stopped, self.stop = threading.Event(), threading.Event()
        self.in_camera = lambda: None
        self._strike = strike
        self._emulator = KobukiEmulator(timeout_s=1e9)
        self._frames = 0
        self._unread = b""

    def now_s(self):
        return self.time_s

    def sleep_until(self, time_s):
        if self.rolled_m > 0.1 and self.struck_s is None:
            self.struck_s = self.time_s
            self._strike(self)
        while (frame_s := 0.02 * self._frames) <= time_s:
            self._frames += 1
            self.rolled_m += 0.02 * self.speed_mps()
            self._unread += self._emulator.feedback(frame_s, self.rolled_m, self.rolled_m, 0, 0, **self.flags)
            self.flags = {}  # One frame is all that the driver gets.
        self.time_s = time_s
        self.stop.wait(0 if self.speed_mps() else 0.005)

    def speed_mps(self):
        return max(self._emulator.wheel_targets_mps(self.time_s))

    def read(self, _):
        data, self._unread = self._unread, b""
        return data

    def write(self, data):
        self._emulator.receive(data, self.time_s)
        if self.struck_s is not None and self.stopped_s is None and not self.speed_mps():
            self.stopped_s = self.time_s
            self.stopped.set()

    def close(self):
        pass


class Camera:
    def __init__(self, hardware):
        self._hardware = hardware

    def read(self):
        self._hardware.in_camera()
        return Frame(self._hardware.time_s, BLANK)

    def close(self):
        pass


def drive_until_struck(strike):
    hardware, agents = Hardware(strike), []
    base = KobukiBase("port", hardware, open_port=lambda _: hardware)
    with ThreadPoolExecutor(1) as pool:

        def start(address):
            config = AgentConfig(name="alpha", station=address, camera=OpenCVCameraConfig())
            devices = {"base": base, "camera": Camera(hardware), "clock": hardware}
            agents.append(pool.submit(run_agent, config, stop=hardware.stop, **devices))

        give_up = threading.Timer(60, hardware.stopped.set)
        give_up.start()
        try:
            dispatch(PLAN, ANY_PORT, on_listening=start, stop=hardware.stopped)
        finally:
            give_up.cancel()
            hardware.stop.set()
    assert hardware.speed_mps() == 0
    return hardware, agents[0].exception()


@pytest.mark.parametrize("flag", ["bumper", "cliff", "wheel_drop", "overcurrent"])
def test_the_stop_frame_follows_one_hazard_frame_within_two_periods(flag):
    hardware, error = drive_until_struck(lambda hardware: hardware.flags.update({flag: True}))
    assert error is None
    assert hardware.stopped_s - hardware.struck_s < 2 * CONTROL_PERIOD_S


def test_the_stop_frame_follows_the_event_that_a_signal_sets_within_two_periods():
    hardware, _ = drive_until_struck(lambda hardware: hardware.stop.set())
    assert hardware.stopped_s - hardware.struck_s < 2 * CONTROL_PERIOD_S


def test_the_stop_frame_follows_an_exception_within_two_periods():
    hardware, error = drive_until_struck(lambda hardware: setattr(hardware, "in_camera", lambda: 1 / 0))
    assert isinstance(error, ZeroDivisionError)
    assert hardware.stopped_s - hardware.struck_s < 2 * CONTROL_PERIOD_S


def test_the_watchdog_stops_the_wheels_while_the_loop_hangs():
    stopped_meanwhile = []

    def strike(hardware):
        stopped_meanwhile.append(hardware.speed_mps() > 0 and hardware.stopped.wait(30))

    drive_until_struck(strike)
    assert stopped_meanwhile == [True]
