"""The real driver, through pyserial and a pseudo-terminal, against the emulator."""

import errno
import math

import pytest
import serial

from hal.kobuki import KobukiBase
from hal.kobuki.protocol import STOP
from pilotage.errors import DeviceError
from sim.devices.kobuki_emulator import KobukiEmulator
from sim.devices.pseudo_terminal import PseudoTerminal
from tests.waiting import ManualClock, wait_for


class Bench:
    def __init__(self, half_track_mm):
        self.clock = ManualClock()
        self.terminal = PseudoTerminal()
        self.emulator = KobukiEmulator(half_track_mm)
        self.base = KobukiBase(self.terminal.path, self.clock)
        self.sent = b""

    def wheels(self):
        data = self.terminal.read()
        self.sent += data
        self.emulator.receive(data, self.clock.time_s)
        return self.emulator.wheel_targets_mps(self.clock.time_s)

    def expect_wheels(self, left, right):
        wait_for(lambda: self.wheels() == pytest.approx((left, right), abs=0.0021))

    def tick(self, *sensors, **flags):
        self.clock.time_s += 0.02
        self.wheels()
        self.terminal.write(self.emulator.feedback(self.clock.time_s, *sensors, **flags))
        return self.base.read()


@pytest.fixture
def bench(request):
    bench = Bench(getattr(request, "param", 123))
    yield bench
    bench.base.close()
    bench.terminal.close()
    assert bench.emulator.wrong_checksums == 0


@pytest.mark.parametrize(("bench", "inner"), [(115, 0.192), (123, 0.185)], indirect=["bench"])
def test_drives_an_arc_and_stops_on_closing(bench, inner):
    bench.base.drive(0.25, 0.5)
    bench.expect_wheels(inner, 0.307)
    assert bench.sent.startswith(STOP * 3)
    bench.base.close()
    bench.expect_wheels(0, 0)
    wait_for(lambda: bench.wheels() and bench.sent.endswith(STOP * 3))


def test_reads_odometry_hazards_and_versions(bench):
    wait_for(lambda: bench.tick(0, 0, 0, 0) and bench.base.firmware_version)
    readings = [each for i in range(1, 301) for each in bench.tick(0.002 * i, 0.004 * i, 0.01 * i, 0.5)]
    readings += bench.tick(0.6, 1.2, 3.0, 0, bumper=True)
    wait_for(lambda: readings.extend(bench.base.read()) or readings[-1].bumper)
    last = readings[-1]
    assert (last.left_m, last.right_m, last.gyro_heading_rad) == pytest.approx((0.6, 1.2, 3.0), abs=2e-4)
    assert last.time_s == pytest.approx(bench.clock.time_s, abs=0.001)
    assert (last.battery_v, last.charging, readings[-2].bumper) == (16.0, False, False)
    assert (bench.base.hardware_version, bench.base.firmware_version) == ("1.0.4", "1.2.0")


def test_asks_for_versions_again_when_the_base_was_off(bench):
    wait_for(lambda: b"\x09\x02" in bench.terminal.read())
    wait_for(lambda: bench.base.drive(0, 0) or (bench.tick(0, 0, 0, 0) and bench.base.firmware_version))
    assert bench.base.firmware_version == "1.2.0"


@pytest.mark.parametrize("bench", [115], indirect=True)
@pytest.mark.parametrize(
    ("command", "wheels"), [((-40, 0), (-0.7, -0.7)), ((0, 50), (-0.361, 0.361)), ((2.5, 5), (0.438, 0.7))]
)
def test_speeds_are_clamped_along_the_same_arc(bench, command, wheels):
    bench.base.drive(*command)
    bench.expect_wheels(*wheels)


def test_nan_stops_the_wheels(bench):
    bench.base.drive(0.2, 0)
    bench.expect_wheels(0.2, 0.2)
    with pytest.raises(ValueError, match="nan"):
        bench.base.drive(0.2, math.nan)
    bench.expect_wheels(0, 0)


@pytest.mark.parametrize("cut", range(1, 10))
def test_a_stop_gets_through_after_a_cut_off_frame(bench, cut):
    bench.base.drive(0.2, 0)
    bench.expect_wheels(0.2, 0.2)
    bench.emulator.receive(bytes.fromhex("AA 55 06 01 04 C8 00 00 00 CB")[:cut], 0)
    bench.base.stop()
    bench.expect_wheels(0, 0)
    bench.emulator.wrong_checksums = 0


def test_unplugging_is_a_device_error_but_stopping_never_raises(bench):
    bench.terminal.close()
    for call in (bench.base.read, lambda: bench.base.drive(0.1, 0)):
        with pytest.raises(DeviceError, match="USB cable"):
            call()
    bench.base.stop()
    bench.base.close()
    bench.base.stop()


def test_a_port_has_one_user_at_a_time(bench):
    with pytest.raises(DeviceError, match="another program"):
        KobukiBase(bench.terminal.path, bench.clock)
    bench.base.close()
    KobukiBase(bench.terminal.path, bench.clock).close()


def test_bad_ports_say_what_to_do(tmp_path, monkeypatch):
    port = tmp_path / "kobuki"
    with pytest.raises(DeviceError, match="Plug in the USB cable"):
        KobukiBase(str(port), ManualClock())
    port.touch()
    with pytest.raises(DeviceError, match="not a working serial port"):
        KobukiBase(str(port), ManualClock())

    def refuse(*_, **__):  # File modes would not stop root.
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(DeviceError, match="dialout"):
        KobukiBase(str(port), ManualClock())
