"""Files as they were first written with range, which every later release must open. Never regenerate or edit them."""

from pathlib import Path

from agent.replay.runner import replay

STORED = Path(__file__).with_name("format2")


def test_a_log_with_ranges():
    summary = replay(STORED / "alpha.mcap")
    (robot,) = summary.robots
    assert (robot.name, robot.times_lost, robot.reproduced) == ("alpha", 1, True)
    assert not summary.problems
