"""How long planning may go on."""

import math
import time
from collections.abc import Callable


class Budget:
    def __init__(self, seconds: float = math.inf, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._end_s = time.monotonic() + seconds
        self._should_stop = should_stop

    @property
    def left_s(self) -> float:
        return 0.0 if self._should_stop() else max(0.0, self._end_s - time.monotonic())

    @property
    def spent(self) -> bool:
        return self.left_s <= 0

    def share(self, fraction: float) -> "Budget":
        """A part of what is left, for one stage."""
        return Budget(self.left_s * fraction, self._should_stop)

    def with_grace(self, seconds: float) -> "Budget":
        """One that lasts at least this long from now, even if this one runs out or is told to stop."""
        grace = Budget(seconds)
        return Budget(max(seconds, self._end_s - time.monotonic()), lambda: self._should_stop() and grace.spent)

    def at_most(self, seconds: float) -> "Budget":
        return Budget(min(seconds, self.left_s), self._should_stop)
