"""A short form of benchmarks/outages.py: real station and agent processes, with keys, through the relay."""

import sys

import pytest

from benchmarks import outages
from benchmarks.outage_trial import OutageTrial

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends the processes if the test is killed")

PLAN = outages.walled_room({"alpha": [(1.5, 2), (1.8, 2), (2.2, 2)]}, 4)


def test_a_late_start_moves_nothing_and_a_cut_and_two_kills_lose_nothing():
    with OutageTrial(PLAN, seed=1, clock_rate=2) as trial:
        outages.late_start(trial)
        outages.kill_alpha_after_a_target(trial)
        trial.relay.cut = True
        trial.kill_station()
        trial.start_agent("alpha")
        trial.start_station()
        trial.relay.mend()
        result = trial.finish()
    assert result.is_good(PLAN) and result.stale_commands, result
