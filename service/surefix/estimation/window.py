"""Global tests over a window, for faults too slow for any one epoch. Roberts (1993), 6.4.3.

Under the null hypothesis a channel's local test statistics are independent from epoch to epoch,
so any weighted sum of them, normalised, is standard normal. A step and a ramp are two weightings.
"""

from dataclasses import dataclass, field

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.lookup import lookup

LENGTHS = (8, 24, 64)
_SPAN = max(LENGTHS)
_OVERALL_SPAN = 16
_BIN_S = 0.99  # faster epochs share a bin, so that a window never spans under a few seconds


def _weights() -> Matrix:
    ages = np.arange(_SPAN)
    steps = [1.0 * (ages < length) for length in LENGTHS]
    ramps = [np.maximum(length - ages, 0.0) for length in LENGTHS]
    return np.array(steps + ramps).T


WEIGHTS = _weights()
"""(bins, newest first; hypotheses): the steps of each length, then the ramps."""
_SQUARED_WEIGHTS = WEIGHTS**2


@dataclass(frozen=True, slots=True)
class Window:
    keys: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    bins: Matrix = field(default_factory=lambda: np.zeros((2, 0, _SPAN)))
    """For each key and bin: the sum of its statistics, and their number."""
    totals: Matrix = field(default_factory=lambda: np.zeros((2, _OVERALL_SPAN)))
    """For each bin: the sum of the overall test statistics, and of their redundancies."""
    open_s: float = np.inf

    def extended(
        self, keys: Ints, w: Vector, statistic: float, redundancy: int, elapsed_s: float
    ) -> "Window":
        """With one more epoch. A key that misses an epoch starts afresh; a w of zero is no test."""
        shift = int(self.open_s + elapsed_s >= _BIN_S)
        bins, totals = np.zeros((2, len(keys), _SPAN)), np.zeros(self.totals.shape)
        if keys.tobytes() == self.keys.tobytes():
            bins[:, :, shift:] = self.bins[:, :, : _SPAN - shift]
        else:
            found = lookup(self.keys, keys)
            bins[:, found >= 0, shift:] = self.bins[:, found[found >= 0], : _SPAN - shift]
        totals[:, shift:] = self.totals[:, : _OVERALL_SPAN - shift]
        bins[0, :, 0] += w
        bins[1, :, 0] += w != 0
        totals[:, 0] += statistic, redundancy
        return Window(keys, bins, totals, 0.0 if shift else self.open_s + elapsed_s)

    def slippage(self) -> Matrix:
        """(keys, hypotheses): the global slippage statistics."""
        tests: Matrix = self.bins[0] @ WEIGHTS / np.sqrt(self.bins[1] @ _SQUARED_WEIGHTS + 1e-30)
        return tests

    def overall(self) -> tuple[float, int]:
        """The global overall model statistic and its redundancy."""
        statistic, redundancy = self.totals.sum(axis=1)
        return float(statistic), int(redundancy)
