"""Global tests over a window, for faults too slow for any one epoch. Roberts (1993), 6.4.3.

Under the null hypothesis a channel's local test statistics are independent from epoch to epoch,
so any weighted sum of them, normalised, is standard normal. A step and a ramp are two weightings.
"""

import math
from dataclasses import field

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import lookup
from surefix.frozen import frozen

LENGTHS = (8, 24, 64)
_SPAN = max(LENGTHS)
_OVERALL_SPAN = 16
_BIN_S = 0.99  # faster epochs share a bin, so that a window never spans under a few seconds


def _weights() -> Matrix:
    ages = np.arange(_SPAN)
    steps = [1.0 * (ages < length) for length in LENGTHS]
    ramps = [np.maximum(length - ages, 0.0) for length in LENGTHS]
    return np.array(steps + ramps)


WEIGHTS = _weights()
"""(hypotheses; bins, newest first): the steps of each length, then the ramps."""


@frozen
class Window:
    keys: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    bins: Matrix = field(default_factory=lambda: np.zeros((2, _SPAN, 0)))
    """(2, bins, keys): the sum of the statistics, and their number."""
    totals: Matrix = field(default_factory=lambda: np.zeros((_OVERALL_SPAN, 2)))
    """For each bin: the sum of the overall test statistics, and of their redundancies."""
    open_s: float = np.inf

    def extended(
        self, keys: Ints, w: Vector, statistic: float, redundancy: int, elapsed_s: float
    ) -> "Window":
        """With one more epoch. A key that misses an epoch starts afresh; a w of zero is no test."""
        shift = int(self.open_s + elapsed_s >= _BIN_S)
        bins, totals = np.empty((2, _SPAN, len(keys))), np.zeros(self.totals.shape)
        earlier = self.bins[:, : _SPAN - shift]
        if keys.tobytes() != self.keys.tobytes():
            found = lookup(self.keys, keys)
            earlier = earlier.take(found, 2) if len(self.keys) else bins[:, shift:]
            earlier[..., found < 0] = 0.0
        bins[:, 0], bins[:, shift:] = 0.0, earlier
        totals[shift:] = self.totals[: _OVERALL_SPAN - shift]
        bins[:, 0] += w, w != 0
        totals[0] += statistic, redundancy
        return Window(keys, bins, totals, 0.0 if shift else self.open_s + elapsed_s)

    def slippage(self) -> Matrix:
        """(keys, hypotheses): the global slippage statistics."""
        _weigh(self.bins, sums := np.zeros((2, len(WEIGHTS), len(self.keys))))
        tests: Matrix = sums[0].T
        return tests

    def overall(self) -> tuple[float, int]:
        """The global overall model statistic and its redundancy."""
        statistic, redundancy = np.add.reduce(self.totals).tolist()
        return float(statistic), int(redundancy)


@compiled
def _weigh(bins: Matrix, sums: Matrix) -> None:
    """The second of the `sums` becomes the variance of the first, which is then normalised."""
    for h in range(len(WEIGHTS)):
        for age in range(LENGTHS[h % len(LENGTHS)]):
            for key in range(bins.shape[2]):
                sums[0, h, key] += WEIGHTS[h, age] * bins[0, age, key]
                sums[1, h, key] += WEIGHTS[h, age] ** 2 * bins[1, age, key]
        for key in range(bins.shape[2]):
            sums[0, h, key] /= math.sqrt(sums[1, h, key] + 1e-30)
