"""Correlation times, estimated online from how residuals drift apart with lag.

This is the autocovariance analysis of Roberts (1993), 5.1.2, on differences, which a float
ambiguity or a bias does not disturb.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import lookup
from surefix.stochastic.components import CLIP

LAGS_S = np.array([0.0, *0.25 * 2.0 ** np.arange(13)])
"""The first stands for the epoch interval, whatever it is."""
_TIMES_S = np.geomspace(0.5, 4000.0, 53)
_LOGS = np.log(_TIMES_S)
_SQUARES, _REDUNDANCY, _STEP, _LAG = range(4)
_LEAST_SAMPLES = 3.0
_MOST_SAMPLES = 200.0  # so that the short lags, with their many samples, do not drown the long


class Variogram:
    def __init__(self, groups: int) -> None:
        self._sums = np.zeros((4, groups, len(LAGS_S)))
        self._channels: Ints = np.empty(0, dtype=np.int64)
        self._marks = np.empty((0, len(LAGS_S), 2))

    def add(
        self, channels: Ints, groups: Ints, rows: Matrix, elapsed_s: float, interval_s: float
    ) -> Vector:
        """Take in an epoch, and return each row's change since the last one, or NaN.

        `rows` holds the residual, the redundancy of its changes, its variance, and the share of
        that which shows between one epoch and the next.
        """
        found = lookup(self._channels, channels)
        changes, marks = np.empty(len(found)), np.zeros((len(found), len(LAGS_S), 2))
        timing = float(elapsed_s), float(interval_s)
        _accumulate(self._sums, self._marks, found, groups, rows, *timing, changes, marks)
        self._channels, self._marks = channels, marks
        return changes

    def fade(self, kept: float) -> None:
        self._sums *= kept

    def times_s(self, groups: Ints, prior_s: Vector, interval_s: float) -> Vector:
        """Each group's correlation time. One with few samples leans on the others."""
        sums, prior_logs = self._sums.take(groups, 1), np.log(prior_s)
        sums = np.concatenate([np.add.reduce(sums, 1, keepdims=True), sums], 1)
        _losses(sums, float(interval_s), losses := np.zeros((1 + len(groups), len(_TIMES_S))))
        pooled, losses = losses[0], losses[1:]
        mean_log = sum(prior_logs.tolist()) / len(groups)
        centre = _LOGS[(pooled + (_LOGS - mean_log) ** 2).argmin()]
        losses += 8 * (_LOGS - (centre + prior_logs - mean_log)[:, None]) ** 2
        times_s: Vector = _TIMES_S[losses.argmin(1)]
        return times_s


@compiled
def _losses(sums: Matrix, interval_s: float, losses: Matrix) -> None:
    """(groups, candidate times): the misfit of the logarithms, weighted by the samples."""
    for group in range(len(losses)):
        for lag in range(sums.shape[2]):
            count = sums[_REDUNDANCY, group, lag] + 1e-9
            seen, step = sums[_SQUARES, group, lag] / count, sums[_STEP, group, lag] / count
            beyond_s = max(sums[_LAG, group, lag] / count - interval_s, 0.0)
            for at in range(len(_TIMES_S) if count > _LEAST_SAMPLES else 0):
                model = 1 - (1 - step) * math.exp(-beyond_s / _TIMES_S[at])
                misfit = math.log((seen + 1e-9) / (model + 1e-9))
                losses[group, at] += min(count, _MOST_SAMPLES) / 2 * misfit**2


@compiled
def _accumulate(
    sums: Matrix,
    old_marks: Matrix,
    found: Ints,
    groups: Ints,
    rows: Matrix,
    elapsed_s: float,
    interval_s: float,
    changes: Vector,
    marks: Matrix,
) -> None:
    """Each channel keeps one earlier residual and its age for each lag, and renews it when due."""
    for row in range(len(found)):
        residual, share, variance, step = rows[0, row], rows[1, row], rows[2, row], rows[3, row]
        changes[row] = np.nan
        for level in range(len(LAGS_S)):
            marks[row, level, 0] = residual
            if found[row] < 0:
                continue
            earlier, age_s = old_marks[found[row], level, 0], old_marks[found[row], level, 1]
            age_s += elapsed_s
            if age_s < 0.99 * LAGS_S[level]:
                marks[row, level, 0], marks[row, level, 1] = earlier, age_s
            elif level == 0:
                if age_s < 1.5 * interval_s:
                    changes[row] = residual - earlier
            elif LAGS_S[level] > 1.2 * interval_s and age_s < 2 * LAGS_S[level]:
                group = groups[row]
                squared = (residual - earlier) ** 2 / 2 / variance
                sums[_SQUARES, group, level] += min(squared, CLIP * share)
                sums[_REDUNDANCY, group, level] += share
                sums[_STEP, group, level] += share * step
                sums[_LAG, group, level] += share * age_s
