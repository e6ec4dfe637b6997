import math
import struct
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.kobuki.parser import FeedbackParser
from hal.kobuki.protocol import REQUEST_VERSIONS, STOP, encode_velocity
from sim.devices.kobuki_emulator import KobukiEmulator
from sim.devices.pseudo_terminal import PseudoTerminal
from tests.hal.kobuki.worked_frames import WORKED_FRAMES

FORWARD = bytes.fromhex("AA 55 06 01 04 C8 00 00 00 CB")
LEDS_OFF = bytes.fromhex("AA 55 04 0C 02 F0 00 FA")


def after(data, **options):
    emulator = KobukiEmulator(**options)
    for byte in data:
        emulator.receive(bytes([byte]), 0.0)
    return emulator


@pytest.mark.parametrize(("frame", "wheels_mmps"), [row[2:] for row in WORKED_FRAMES])
def test_wheels_match_the_firmwares(frame, wheels_mmps):
    emulator = after(bytes.fromhex(frame))
    assert emulator.wheel_targets_mps(0) == tuple(speed / 1000 for speed in wheels_mmps)
    assert emulator.wrong_checksums == 0


@pytest.mark.parametrize(("half_track_mm", "turn_error"), [(115, 0.0), (123, 0.07)])
@given(speed=st.floats(-0.5, 0.5), turn_rate=st.floats(-1.5, 1.5))
def test_the_base_does_what_the_driver_meant(half_track_mm, turn_error, speed, turn_rate):
    left, right = after(encode_velocity(speed, turn_rate), half_track_mm=half_track_mm).wheel_targets_mps(0)
    assert (left + right) / 2 == pytest.approx(speed, abs=0.003 + 0.115 * turn_error * abs(turn_rate))
    assert (right - left) / 0.23 == pytest.approx(turn_rate, abs=0.02 + turn_error * abs(turn_rate))


def test_any_command_extends_the_timeout_but_none_revives_an_old_speed():
    emulator = after(FORWARD)
    emulator.receive(LEDS_OFF, 2.0)
    assert (emulator.wheel_targets_mps(4.99), emulator.wheel_targets_mps(5.0)) == ((0.2, 0.2), (0, 0))
    emulator.receive(LEDS_OFF, 6.0)
    assert emulator.wheel_targets_mps(6.0) == (0, 0)
    assert after(FORWARD, timeout_s=math.inf).wheel_targets_mps(1e6) == (0.2, 0.2)


@pytest.mark.parametrize(
    ("data", "speed_mps", "wrong_checksums"),
    [
        (FORWARD[:-1] + b"\0", 0.2, 1),
        (FORWARD[:6] + STOP, -21.816, 1),
        (FORWARD + encode_velocity(1.7, 0), 0.2, 0),
        (encode_velocity(-1.7, 0), -1.7, 0),
        (b"\xaa\x55\x78" + FORWARD, 0.2, 0),
        (bytes.fromhex("AA 55 09 7F 01 00 01 04 C8 00 00 00 BA"), 0.0, 0),
    ],
)
def test_the_parser_is_as_lax_as_the_firmwares(data, speed_mps, wrong_checksums):
    emulator = after(data)
    assert min(emulator.wheel_targets_mps(0)) == speed_mps
    assert emulator.wrong_checksums == wrong_checksums


def test_versions_come_once():
    emulator = after(REQUEST_VERSIONS)
    frames = FeedbackParser().feed(emulator.feedback(0, 0, 0, 0, 0) + emulator.feedback(0.02, 0, 0, 0, 0))
    assert [frame.firmware_version for frame in frames] == ["1.2.0", None]


def test_frames_have_real_sizes_and_every_counter_soon_wraps():
    emulator = KobukiEmulator()
    raw = [emulator.feedback(500 + 0.02 * i, 0.001 * i, 0.001 * i, 0.001 * i, -0.05) for i in range(200)]
    assert {len(frame) for frame in raw} == {81, 87}
    assert struct.unpack_from("<h", raw[0], 29) == (-286,)
    first, *_, last = FeedbackParser().feed(b"".join(raw))
    for counter in ("timestamp_ms", "left_ticks", "right_ticks", "heading_centideg"):
        assert getattr(last, counter) < getattr(first, counter)


def test_a_terminal_that_nobody_reads_neither_blocks_nor_echoes():
    with closing(PseudoTerminal()) as terminal:
        for _ in range(200):
            terminal.write(bytes(range(256)) * 4)
        assert terminal.read() == b""
