"""Where a robot was, where it believed it was, and the difference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pilotage.geometry import Floats


@dataclass(frozen=True)
class Track:
    """Both arrays are in order of time, on one clock. Either may have no rows."""

    name: str
    truth: Floats
    """Rows of time, x, y and heading."""
    estimate: Floats
    """Rows of time, x, y, heading, and the standard deviations of those three."""

    @cached_property
    def errors(self) -> Floats:
        """Like `estimate`, less the truth at each time. It leaves out times that the truth does not span."""
        if not len(self.truth):
            return self.estimate[:0]
        true_times_s = self.truth[:, 0]
        rows: Floats = self.estimate[
            (self.estimate[:, 0] >= true_times_s[0]) & (self.estimate[:, 0] <= true_times_s[-1])
        ]
        for column, values in enumerate((self.truth[:, 1], self.truth[:, 2], np.unwrap(self.truth[:, 3])), start=1):
            rows[:, column] -= np.interp(rows[:, 0], true_times_s, values)
        rows[:, 3] = (rows[:, 3] + np.pi) % (2 * np.pi) - np.pi
        return rows

    @property
    def position_rmse_m(self) -> float | None:
        return float(np.sqrt(np.mean(np.sum(self.errors[:, 1:3] ** 2, axis=1)))) if len(self.errors) else None

    @property
    def within_3sigma(self) -> float | None:
        """The share of samples inside the bound, on whichever of x, y and heading has the lowest share."""
        if not len(self.errors):
            return None
        return float(np.mean(np.abs(self.errors[:, 1:4]) <= 3 * self.errors[:, 4:7], axis=0).min())

    def counted_from(self, start_s: float) -> "Track":
        truth, estimate = self.truth.copy(), self.estimate.copy()
        truth[:, 0] -= start_s
        estimate[:, 0] -= start_s
        return Track(self.name, truth, estimate)
