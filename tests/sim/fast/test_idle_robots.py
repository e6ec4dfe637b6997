import math

import numpy as np

from agent.pilot import Pilot
from sim.fast import runner
from sim.settings import Settings
from sim.simulation import run_once
from tests.sim.plans import make_plan

WALLS = [(x, y, facing) for x, facing in [(2.8, 180), (-1.2, 0)] for y in (-0.5, 0.5, 1.5)]
PLAN = make_plan({"busy": [(0, 0), (2, 0)], "idle": [(0.5, 1.2)], "soon_home": [(0, -1.2), (0.2, -1.2)]}, walls=WALLS)


def test_sparing_the_pilots_of_idle_robots_changes_no_track(monkeypatch):
    steps, step = [], Pilot.step
    monkeypatch.setattr(Pilot, "step", lambda self, *inputs: steps.append(self.name) or step(self, *inputs))
    run, recording = run_once(PLAN, Settings())
    assert steps.count("idle") < steps.count("soon_home") < steps.count("busy")
    monkeypatch.setattr(runner, "_SETTLED_PERIODS", math.inf)
    unspared_run, unspared = run_once(PLAN, Settings())
    assert run.summary.completed and run == unspared_run
    for track, other in zip(recording.tracks, unspared.tracks, strict=True):
        np.testing.assert_array_equal(track.truth, other.truth)
        np.testing.assert_array_equal(track.estimate, other.estimate)
