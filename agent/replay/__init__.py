"""Recorded data, put through the localizer again."""
