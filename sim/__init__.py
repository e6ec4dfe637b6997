"""Simulated robots, to try a plan before driving it."""

from sim.runs import simulate_runs
from sim.runs_summary import Percentiles, RunsSummary
from sim.scoring import RobotScore, Summary
from sim.simulation import simulate

__all__ = ["Percentiles", "RobotScore", "RunsSummary", "Summary", "simulate", "simulate_runs"]
