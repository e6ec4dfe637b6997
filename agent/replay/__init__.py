"""Recorded data, put through the localizer again. See docs/reference/logs.md."""
