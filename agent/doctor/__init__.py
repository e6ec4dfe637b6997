"""Checks a robot without moving it, and without disturbing whatever is already using it."""
