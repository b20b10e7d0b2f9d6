"""Velocity from one epoch's Doppler."""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.lookup import starts
from surefix.estimation.snapshot import snapshot
from surefix.measurement.differencing import Measurements
from surefix.stochastic.components import Components
from surefix.stochastic.weighting import sigma_shape

_SIGMA_M_S = 0.03
_MEMORY_EPOCHS = 30.0
_CELL = np.zeros((1, 1), dtype=np.int64)


@dataclass(frozen=True, slots=True)
class Velocity:
    ecef_m_s: Vector
    root: Matrix
    """Times its transpose, the covariance."""


class Doppler:
    """Uses each satellite's first signal, tests them, and learns their noise."""

    def __init__(self, critical: float) -> None:
        self._critical = critical
        self._noise = Components(1)

    def velocity(self, measured: Measurements) -> Velocity | None:
        sky, usable = measured.sky, np.zeros(len(measured.sky.sats), dtype=bool)
        usable[measured.sat_index] = True
        rows = (np.isfinite(sky.range_rate_m_s) & usable[sky.sat_index]).nonzero()[0]
        rows = rows[starts(sky.sat[rows])]
        if len(rows) < 5:
            return None
        index, factor = sky.sat_index[rows], float(self._noise.factors[0])
        shape = sigma_shape("sine-cn0", sky.elevation_rad[index], sky.cn0_dbhz[rows])
        lines, values, variances = -sky.direction[index], sky.range_rate_m_s[rows], shape**2
        variances *= _SIGMA_M_S**2 * factor
        drift, removed = np.zeros(len(rows), dtype=np.int64), 0
        while True:
            cov, gain, share, residuals = snapshot(lines, drift, values, variances)
            if not cov[0, 0] > 0:
                return None
            squares = residuals**2 / np.maximum(share, 1e-9)
            faulty = squares.max() > self._critical**2
            if not faulty or removed >= (len(rows) - 4) // 3:
                break
            variances[squares.argmax()], removed = np.inf, removed + 1
        statistic, redundancy = float(residuals @ residuals), len(rows) - removed - 4.0
        self._noise.fade(1 - 1 / _MEMORY_EPOCHS, 1 - 1 / _MEMORY_EPOCHS)
        self._noise.learn(_CELL, np.array([statistic * factor]), np.array([redundancy]), np.ones(1))
        spread = math.sqrt(statistic / redundancy) if faulty else 1.0
        return Velocity(gain @ (values / np.sqrt(variances)), gain * spread)
