"""Velocity from one epoch's Doppler."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.dia import adapt
from surefix.estimation.fit import Underdetermined, update
from surefix.estimation.srif import Information
from surefix.positioning.measurements import Measurements
from surefix.stochastic.components import Components
from surefix.stochastic.weighting import sigma_shape

_SIGMA_M_S = 0.03
_MEMORY_EPOCHS = 30.0
_UNKNOWN = Information().add(np.arange(4))  # the velocity, and the receiver clock's drift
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
        rows = np.flatnonzero(np.isfinite(sky.range_rate_m_s) & usable[sky.sat_index])
        rows = rows[np.diff(sky.sat[rows], prepend=-1) != 0]
        if len(rows) < 5:
            return None
        index, factor = sky.sat_index[rows], float(self._noise.factors[0])
        shape = sigma_shape("sine-cn0", sky.elevation_rad[index], sky.cn0_dbhz[rows])
        weight = 1 / (_SIGMA_M_S * np.sqrt(factor) * shape)
        design = np.column_stack([-sky.direction[index] * weight[:, None], weight])
        try:
            fit = update(_UNKNOWN, design, sky.range_rate_m_s[rows] * weight)
        except Underdetermined:
            return None
        adapted = adapt(fit, self._critical, most=(len(rows) - 4) // 3)
        fit = adapted.fit
        self._noise.fade(1 - 1 / _MEMORY_EPOCHS, 1 - 1 / _MEMORY_EPOCHS)
        redundancy = np.array([float(fit.redundancy)])
        self._noise.learn(_CELL, np.array([fit.statistic * factor]), redundancy, np.ones(1))
        spread = np.sqrt(fit.statistic / fit.redundancy) if adapted.exhausted else 1.0
        return Velocity(fit.estimate[:3], fit.root[:3] * spread)
