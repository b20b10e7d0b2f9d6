"""The true atmosphere: smooth fields in place and time, which no broadcast model matches exactly.

Nearby receivers look through nearly the same air, so what is left between them grows with the
baseline as it does in nature.
"""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.gnss.events import Klobuchar
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import DAY_S, GpsTime

_SHELL_M = 6_371_000.0 + 350_000.0
_NIGHT_M = 1.5
_PEAK_S = 14 * 3600  # of local time
_WAVES = 3


@dataclass(frozen=True, slots=True)
class Atmosphere:
    ionosphere_m: float | None = 3.0
    """The afternoon's vertical delay on L1, above the night's 1.5 m. None for no ionosphere."""
    disturbance_m: float = 0.03
    """The RMS of travelling waves in that delay. 0.03 m is about 0.5 mm for each km of baseline."""
    wet_m: float = 0.02
    """The RMS by which the zenith wet delay departs from that of a standard atmosphere."""

    def klobuchar(self) -> Klobuchar | None:
        """The broadcast coefficients that come nearest."""
        if self.ionosphere_m is None:
            return None
        return Klobuchar((self.ionosphere_m / LIGHT_M_S, 0, 0, 0), (90_112.0, 0, 0, 0))


class _Waves:
    """Plane waves of random direction and phase, whose sum has a mean square of one."""

    def __init__(self, length_m: float, period_s: float, random: np.random.Generator) -> None:
        directions = random.standard_normal((3, _WAVES))
        lengths_m = length_m * random.uniform(0.7, 1.4, _WAVES)
        self._rad_m = 2 * np.pi * directions / np.linalg.norm(directions, axis=0) / lengths_m
        self._rad_s = 2 * np.pi / (period_s * random.uniform(0.7, 1.4, _WAVES))
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)

    def at(self, places_m: Matrix, elapsed_s: float) -> Vector:
        angles = places_m @ self._rad_m + (self._phases - self._rad_s * elapsed_s)
        heights: Vector = np.sin(angles).sum(axis=-1) * math.sqrt(2 / _WAVES)
        return heights


class Air:
    """One draw of an `Atmosphere`."""

    def __init__(self, atmosphere: Atmosphere, start: GpsTime, random: np.random.Generator) -> None:
        self._atmosphere = atmosphere
        self._start = start
        self._disturbances = _Waves(250e3, 1800.0, random)
        self._weather = _Waves(300e3, 8 * 3600.0, random)

    def wet_excess_m(self, place_m: Vector, time: GpsTime) -> float:
        return self._atmosphere.wet_m * float(self._weather.at(place_m, time - self._start))

    def ionosphere_m(self, place_m: Vector, directions: Matrix, time: GpsTime) -> Vector:
        """The slant delay on L1, through a thin shell."""
        if self._atmosphere.ionosphere_m is None:
            return np.zeros(len(directions))
        along_m = directions @ place_m
        chord_m = np.sqrt(along_m**2 + _SHELL_M**2 - place_m @ place_m)
        pierce_m = place_m + directions * (chord_m - along_m)[:, None]
        hour_angle = np.arctan2(pierce_m[:, 1], pierce_m[:, 0])
        hour_angle += 2 * np.pi * (time.tow_s - _PEAK_S) / DAY_S
        vertical_m = (
            _NIGHT_M
            + self._atmosphere.ionosphere_m * np.exp(1.5 * (np.cos(hour_angle) - 1))
            + self._atmosphere.disturbance_m * self._disturbances.at(pierce_m, time - self._start)
        )
        slant_m: Vector = vertical_m * _SHELL_M / chord_m
        return slant_m
