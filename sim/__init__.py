"""Simulated robots, to try a plan before driving it."""

from sim.scoring import RobotScore, Summary
from sim.simulation import simulate

__all__ = ["RobotScore", "Summary", "simulate"]
