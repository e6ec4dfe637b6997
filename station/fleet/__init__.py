"""The dispatch core. It does no I/O, and is given the time."""
