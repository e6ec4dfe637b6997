import time


def wait_for(condition, timeout_s=20.0):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.001)
    return value


class ManualClock:
    def __init__(self, time_s=0.0):
        self.time_s = time_s

    def now_s(self):
        return self.time_s
