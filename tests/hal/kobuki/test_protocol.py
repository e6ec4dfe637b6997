import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.kobuki.parser import FeedbackParser
from hal.kobuki.protocol import HEADER, REQUEST_VERSIONS, checksum, decode_feedback, encode_velocity
from sim.devices.kobuki_emulator import KobukiEmulator
from tests.hal.kobuki.worked_frames import WORKED_FRAMES


def emulated_frames(count):
    # The left encoder passes through 0x55AA, which puts a false header inside a frame.
    emulator = KobukiEmulator()
    return [emulator.feedback(0.02 * i, (0x55AA + i) / 11724.4166, 0.0, 0.01 * i, 0.5) for i in range(count)]


FRAMES = emulated_frames(12)
DECODED = [decode_feedback(frame[3:-1]) for frame in FRAMES]
PAYLOAD = FRAMES[0][3:-1]


def framed(payload):
    return HEADER + bytes([len(payload), *payload, checksum(payload)])


def hex_lines(path):
    return [bytes.fromhex(line) for line in path.read_text().split()]


@pytest.mark.parametrize(("speed", "turn_rate", "frame"), [row[:3] for row in WORKED_FRAMES])
def test_worked_frames(speed, turn_rate, frame):
    assert encode_velocity(speed, turn_rate) == bytes.fromhex(frame)


def test_version_request():
    assert REQUEST_VERSIONS.hex(" ") == "aa 55 04 09 02 0b 00 04"


def test_a_vanishing_backward_speed_does_not_reverse_a_spin():
    assert encode_velocity(-1.5e-16, 1.0) == encode_velocity(0.0, 1.0)


@pytest.mark.parametrize("pair", [(math.nan, 0), (0, math.nan), (math.inf, 1), (0.1, -math.inf)])
def test_non_finite_speeds_are_refused(pair):
    with pytest.raises(ValueError, match="cannot drive"):
        encode_velocity(*pair)


def test_frames_from_a_real_base(shared):
    frames = FeedbackParser().feed(b"".join(hex_lines(shared / "data/kobuki/real_frames.hex")))
    assert [(f.timestamp_ms, f.left_ticks, f.right_ticks, f.heading_centideg) for f in frames] == [
        (61840, 11245, 18264, 7484),
        (61860, 11252, 18272, 7485),
        (61880, 11260, 18279, 7486),
    ]
    assert {(f.bumper, f.wheel_drop, f.cliff, f.overcurrent, f.charger, f.battery_decivolts) for f in frames} == {
        (0, 0, 0, 0, 18, 159)
    }


def test_real_malformed_tails_are_refused_despite_a_good_checksum(shared):
    first, *rest = hex_lines(shared / "data/kobuki/real_frames.hex")
    for tail in hex_lines(shared / "data/kobuki/malformed_tails.hex"):
        frames = FeedbackParser().feed(framed(first[3:62] + tail) + b"".join(rest))
        assert [frame.timestamp_ms for frame in frames] == [61860, 61880]


@pytest.mark.parametrize(("offset", "field"), [(2, "bumper"), (3, "wheel_drop"), (4, "cliff"), (14, "overcurrent")])
def test_hazard_bytes(offset, field):
    payload = bytearray(PAYLOAD)
    payload[2 + offset] = 2
    frame = decode_feedback(bytes(payload))
    assert [name for name in ("bumper", "wheel_drop", "cliff", "overcurrent") if getattr(frame, name)] == [field]


@pytest.mark.parametrize(
    ("extra", "version"),
    [("0b0400020100", "1.2.0"), ("0b027b00", "1.0.0"), ("0b027527", "1.1.1"), ("0f11" + "00" * 17, None)],
)
def test_version_replies_and_unknown_parts(extra, version):
    assert decode_feedback(PAYLOAD + bytes.fromhex(extra)).firmware_version == version


@pytest.mark.parametrize("payload", [b"", PAYLOAD[:-1], PAYLOAD + b"\0", PAYLOAD[17:], PAYLOAD + b"\x06\x01\0"])
def test_parts_that_do_not_fit_spoil_the_frame(payload):
    assert decode_feedback(payload) is None


def feed_in_chunks(stream, size):
    parser = FeedbackParser()
    return [frame for start in range(0, len(stream), size) for frame in parser.feed(stream[start : start + size])]


@given(st.integers(0, 80), st.integers(1, 200))
def test_a_stream_may_start_anywhere_and_come_in_any_pieces(skipped, size):
    assert feed_in_chunks(b"".join(FRAMES)[skipped:], size) == DECODED[bool(skipped) :]


JUNK = st.lists(st.just(HEADER) | st.binary(max_size=4), max_size=12).map(b"".join)


@given(st.integers(0, 400), st.integers(0, 200), JUNK, st.integers(1, 200))
def test_back_in_step_within_two_good_frames(start, lost, junk, size):
    head = b"".join(FRAMES[:5])
    damaged = head[:start] + junk + head[start + lost :]
    frames = feed_in_chunks(damaged + FRAMES[5] + FRAMES[6], size)
    assert frames[-1] == DECODED[6]
    assert frames[: start // 81] == DECODED[: start // 81]


def test_any_one_damaged_byte_costs_only_its_own_frame():
    for index in range(len(FRAMES[1])):
        damaged = bytearray(FRAMES[1])
        damaged[index] ^= 0x10
        assert FeedbackParser().feed(FRAMES[0] + damaged + FRAMES[2]) == [DECODED[0], DECODED[2]]
