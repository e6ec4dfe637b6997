"""Failsafes: what holds or stops a robot."""
