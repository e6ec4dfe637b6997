import time

PATIENCE_S = 120
"""Only a failing test waits this long, so it is set for the busiest machine."""


def wait_for(condition, timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline, pause_s = time.monotonic() + timeout_s, 0.001
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause_s)
        pause_s = min(1.1 * pause_s, 0.02)  # A long wait must not take the processor from what it waits for.
    return value


class ManualClock:
    def __init__(self, time_s=0.0):
        self.time_s = time_s

    def now_s(self):
        return self.time_s
