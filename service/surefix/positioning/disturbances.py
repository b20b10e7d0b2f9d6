"""Errors that several rows share: atmosphere, orbit, satellite clock, and the age of corrections.

Each is a Gauss-Markov state of zero mean. One set of formulas serves every baseline: the priors
grow with its length, and states too small to matter are left out. The size and the rate of the
ionosphere and of the range errors are then learned from the day's data.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.positioning import keys
from surefix.positioning.measurements import Measurements
from surefix.stochastic.components import Components

# Between receivers, at the zenith.
_IONOSPHERE_M_KM = 0.002  # on L1
_RANGE_M_KM = 0.0003  # turbulent water vapour, and the broadcast orbit
_TROPOSPHERE_M_ROOT_KM = 0.002
_TROPOSPHERE_PER_HEIGHT = 3e-5
_NEGLIGIBLE_M = 0.0005
_BEACON_RANGE_KM = 100.0  # assumed when corrections do not say where they come from
# At one receiver.
_UNMODELLED_IONOSPHERE = 0.5  # of the broadcast model's delay
_LEAST_IONOSPHERE_M = 1.0
_WET_DELAY_M = 0.08
_WET_GRADIENT_M = 0.0007
# The growth of a correction's error with its age.
_CLOCK_WALK_M_ROOT_S = 0.003
_IONOSPHERE_DRIFT_M_S = 0.001

_HOUR_S = 3600.0
IONOSPHERE_CELL, RANGE_CELL, CELLS = 0, 1, 6
"""What is learned: the ionosphere, and the range errors of each system."""
_MEMORY_S = 1800.0
_RATE_MEMORY_EPOCHS = 30.0


@dataclass(frozen=True, slots=True)
class Disturbance:
    """A set of states, of which each row feels one."""

    keys: Ints
    variance: Vector
    time_s: Vector
    member: Ints
    """Each row's state."""
    coefficient: Vector
    cells: Ints | None = None
    """Where each state's size and rate are learned."""


class Atmosphere:
    def __init__(self, precise: bool, modelled: bool) -> None:
        self.size, self.rate = Components(CELLS), Components(CELLS)
        self._precise, self._modelled = precise, modelled

    def disturbances(self, rows: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
        """`seen` indexes the satellites that have rows, and `member` indexes `seen`."""
        if not self._modelled:
            return []
        if rows.baseline_m is None and rows.correction_sigma_m is None:
            return self._absolute(rows, seen, member)
        return self._differential(rows, seen, member)

    def learn(
        self, cells: Ints, sizes: Vector, steps: Vector, novelty: Vector, elapsed_s: float
    ) -> None:
        """`sizes` and `steps` each hold squared estimates over their variance, and redundancy."""
        families = cells[None]
        self.size.fade(np.exp(-elapsed_s / _MEMORY_S * 3), np.exp(-elapsed_s / _MEMORY_S))
        self.size.learn(families, sizes[0] * self.size.factor(families), sizes[1], novelty)
        kept = 1 - 1 / _RATE_MEMORY_EPOCHS
        self.rate.fade(kept, np.exp(-elapsed_s / _MEMORY_S))
        self.rate.learn(families, steps[0] * self.rate.factor(families), steps[1], steps[1])

    def _differential(self, rows: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
        sky, ones = rows.sky, np.ones(len(member))
        length_km, rise_m = _BEACON_RANGE_KM, 0.0
        if rows.baseline_m is not None:
            length_km = float(np.linalg.norm(rows.baseline_m)) / 1000
            rise_m = abs(float(rows.baseline_m @ rows.axes[2]))
        sats, found = sky.sats[seen], []
        ionosphere_m = _IONOSPHERE_M_KM * length_km
        if ionosphere_m > _NEGLIGIBLE_M:
            cells = np.full(len(seen), IONOSPHERE_CELL)
            sigma_m = ionosphere_m * sky.iono_mapping[seen]
            learned = self._learned(sigma_m, _HOUR_S / 2, cells)
            found.append(
                Disturbance(keys.IONOSPHERE + sats, *learned, member, rows.iono_factor, cells)
            )
        range_m = _RANGE_M_KM * length_km / np.sqrt(1 + length_km / 30)
        if range_m > _NEGLIGIBLE_M:
            cells = np.full(len(seen), RANGE_CELL)
            sigma_m = range_m * sky.wet_mapping[seen]
            if rows.correction_sigma_m is not None:
                sigma_m = np.hypot(sigma_m, rows.correction_sigma_m[seen])
            learned = self._learned(sigma_m, _HOUR_S / 6, cells)
            found.append(Disturbance(keys.RANGE + sats, *learned, member, ones, cells))
        wet_m = _TROPOSPHERE_M_ROOT_KM * length_km / np.sqrt(1 + length_km)
        wet_m = min(np.hypot(wet_m, _TROPOSPHERE_PER_HEIGHT * rise_m), _WET_DELAY_M)
        if wet_m > _NEGLIGIBLE_M:
            found.append(_common(0, wet_m, 4 * _HOUR_S, sky.wet_mapping[rows.sat_index]))
        if ionosphere_m > _NEGLIGIBLE_M:
            found += self._layer(rows, ionosphere_m, _HOUR_S / 2)
        return found

    def _absolute(self, rows: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
        sky, ones = rows.sky, np.ones(len(member))
        sats, mapping = sky.sats[seen], sky.iono_mapping[seen]
        vertical_m = _UNMODELLED_IONOSPHERE * float(np.mean(sky.iono_m[seen] / mapping))
        vertical_m = max(vertical_m, _LEAST_IONOSPHERE_M)
        iono_cells, range_cells = np.full(len(seen), IONOSPHERE_CELL), RANGE_CELL + sats // 100
        ionosphere = self._learned(vertical_m * mapping / 2, 3 * _HOUR_S, iono_cells)
        range_m = sky.accuracy_m[seen]
        ranges = self._learned(range_m, (1 if self._precise else 3) * _HOUR_S, range_cells)
        wet = sky.wet_mapping[rows.sat_index]
        found = [
            Disturbance(keys.IONOSPHERE + sats, *ionosphere, member, rows.iono_factor, iono_cells),
            Disturbance(keys.RANGE + sats, *ranges, member, ones, range_cells),
            _common(0, _WET_DELAY_M, 200 * _HOUR_S, wet),
            *self._layer(rows, vertical_m, 6 * _HOUR_S),
        ]
        if self._precise:
            tilt = wet / np.tan(rows.elevation_rad)
            azimuth_rad = sky.azimuth_rad[rows.sat_index]
            found.append(_common(4, _WET_GRADIENT_M, 4 * _HOUR_S, tilt * np.sin(azimuth_rad)))
            found.append(_common(5, _WET_GRADIENT_M, 4 * _HOUR_S, tilt * np.cos(azimuth_rad)))
        return found

    def _layer(self, rows: Measurements, vertical_m: float, time_s: float) -> list[Disturbance]:
        """The part of the ionosphere that all satellites share: its thickness and its slope."""
        sky, index = rows.sky, rows.sat_index
        sigma_m = vertical_m * float(np.sqrt(self.size.factors[IONOSPHERE_CELL]))
        slant = sky.iono_mapping[index] * rows.iono_factor
        outward = slant * np.cos(sky.elevation_rad[index]) ** 2 / 2
        return [
            _common(1, sigma_m, time_s, slant),
            _common(2, sigma_m, time_s, outward * np.sin(sky.azimuth_rad[index])),
            _common(3, sigma_m, time_s, outward * np.cos(sky.azimuth_rad[index])),
        ]

    def _learned(self, sigma_m: Vector, time_s: float, cells: Ints) -> tuple[Vector, Vector]:
        """The variance and correlation time. The rate is their quotient."""
        size = self.size.factors[cells]
        return sigma_m**2 * size, np.maximum(time_s * size / self.rate.factors[cells], 30.0)


def ageing(rows: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
    """What satellite clocks and the ionosphere have done since the correction was measured.

    Roberts (1993), 3.2.3.2. The states have unit variance, and the age is in the coefficients.
    """
    if len(rows.age_s) == 0 or _CLOCK_WALK_M_ROOT_S**2 * rows.age_s.max() < _NEGLIGIBLE_M**2:
        return []
    sats, age_s = rows.sky.sats[seen], rows.age_s[rows.sat_index]
    unit, time_s = np.ones(len(seen)), np.maximum(rows.age_s[seen], 1.0)
    drift_m = _IONOSPHERE_DRIFT_M_S * age_s * rows.sky.iono_mapping[rows.sat_index]
    walk_m = _CLOCK_WALK_M_ROOT_S * np.sqrt(age_s)
    return [
        Disturbance(keys.AGED_RANGE + sats, unit, time_s, member, walk_m),
        Disturbance(keys.AGED_IONOSPHERE + sats, unit, time_s, member, drift_m * rows.iono_factor),
    ]


def _common(number: int, sigma: float, time_s: float, coefficient: Vector) -> Disturbance:
    member = np.zeros(len(coefficient), dtype=np.int64)
    key = np.array([keys.SKY + number])
    return Disturbance(key, np.array([sigma**2]), np.array([time_s]), member, coefficient)
