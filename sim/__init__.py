"""Simulated robots, to try a plan before driving it. See docs/design/simulator.md."""

from sim.batch.runner import simulate_runs
from sim.batch.summary import Percentiles, RunsSummary
from sim.scoring.metrics import RobotScore, Summary
from sim.simulation import simulate

__all__ = ["Percentiles", "RobotScore", "RunsSummary", "Summary", "simulate", "simulate_runs"]
