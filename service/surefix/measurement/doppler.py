"""Velocity from one epoch's Doppler."""

from typing import Literal

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.algebra.lookup import first_finite
from surefix.frozen import frozen
from surefix.measurement.differencing import Measurements
from surefix.measurement.motion_fit import UNKNOWNS, MotionFit
from surefix.stochastic.weighting import sigma_shape

_SIGMA_M_S = 0.03
# No tracking loop stays locked with an error of 10 m/s, which is 50 Hz, and receivers for civil
# use stop at 1000 knots. Rates of the wrong sign miss by twice the satellites' own: up to 1600 m/s.
_LARGEST_MISFIT = (10.0 / _SIGMA_M_S) ** 2
_FASTEST_M_S = 515.0


@frozen
class Velocity:
    ecef_m_s: Vector
    root: Matrix
    """Times its transpose, the covariance."""


class Doppler:
    """Uses each satellite's first signal, with the sign that fits the satellites' motion."""

    def __init__(self, critical: float) -> None:
        self.latest: Velocity | None = None
        self.fault: Literal["reversed", "impossible"] | None = None
        """Of the latest epoch's rates."""
        self._fit = MotionFit(critical)

    def velocity(self, measured: Measurements) -> Velocity | None:
        sky, usable = measured.sky, np.zeros(len(measured.sky.sats), dtype=bool)
        usable[measured.sat_index] = True
        rows = first_finite(sky.sat, sky.range_rate_m_s)
        rows = rows[usable[sky.sat_index[rows]]]
        self.latest = self.fault = None
        if len(rows) <= UNKNOWNS:
            return None
        index, rates_m_s = sky.sat_index[rows], sky.range_rate_m_s[rows]
        sigmas = _SIGMA_M_S * sigma_shape("sine-cn0", sky.elevation_rad[index], sky.cn0_dbhz[rows])
        for reverse in (False, True):
            if reverse:
                rates_m_s = -rates_m_s - 2 * sky.sat_rate_m_s[index]
            if (found := self._fit.fit(sky.direction.take(index, 0), rates_m_s, sigmas)) is None:
                return None
            if found.misfit < _LARGEST_MISFIT and found.ecef @ found.ecef < _FASTEST_M_S**2:
                self._fit.learn(found)
                self.fault = "reversed" if reverse else None
                self.latest = Velocity(found.ecef, found.root)
                return self.latest
        self.fault = "impossible"
        return None
