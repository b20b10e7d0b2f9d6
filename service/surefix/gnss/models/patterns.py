"""What antennas add to a range, for a whole epoch at once."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.gnss.keys import band_of, system_of
from surefix.gnss.models.antennas import Calibration

_ZENITHS_DEG = np.arange(91.0)
_NO_PATTERN = np.zeros(3), np.zeros((2, len(_ZENITHS_DEG)))


class Patterns:
    """The phase centre offsets and variations that apply to the rows of an epoch."""

    def __init__(self, offsets_m: Matrix, variations_m: Matrix, slots: Ints) -> None:
        self._offsets_m, self._variations_m, self._slots = offsets_m, variations_m, slots

    @classmethod
    def of_receiver(cls, calibration: Calibration, sat: Ints, signal: Ints) -> "Patterns":
        offsets_m, variations_m, slots = _receiver_tables(calibration)
        return cls(offsets_m, variations_m, slots[system_of(sat), band_of(signal)])

    @classmethod
    def of_satellites(
        cls, calibrations: Sequence[Calibration | None], signal: Ints, *, offsets: bool
    ) -> "Patterns":
        """From each row's calibration. Orbits that refer to the antenna already need no offsets."""
        tables = [
            _satellite_table(calibration, band) if calibration else _NO_PATTERN
            for calibration, band in zip(calibrations, (band_of(signal)).tolist(), strict=True)
        ] or [_NO_PATTERN]
        offsets_m, variations_m = map(np.array, zip(*tables, strict=True))
        return cls(offsets_m * offsets, variations_m, np.arange(len(signal)))

    def range_m(self, towards: Matrix, sat_index: Ints) -> Vector:
        """By row. `towards` is (3, satellites): the link's other end in the antenna's own axes."""
        range_m = np.empty(len(self._slots))
        _range_m(self._offsets_m, self._variations_m, self._slots, towards, sat_index, range_m)
        return range_m


@lru_cache(maxsize=256)
def _receiver_tables(calibration: Calibration) -> tuple[Matrix, Matrix, Ints]:
    """Every calibrated band on one grid, and which of them serves each system and band."""
    centres = list(calibration.bands.values())
    azimuths = max(2 if c.by_azimuth_m is None else len(c.by_azimuth_m) for c in centres)
    variations_m = np.empty((len(centres), azimuths, len(_ZENITHS_DEG)))
    for grid, centre in zip(variations_m, centres, strict=True):
        rows = [centre.variation_m] if centre.by_azimuth_m is None else centre.by_azimuth_m
        grid[:] = [np.interp(_ZENITHS_DEG, calibration.zenith_deg, row) for row in rows]
    slots = [[centres.index(calibration.band(s, band)) for band in range(10)] for s in range(7)]
    return np.array([c.offset_m for c in centres], dtype=np.float64), variations_m, np.array(slots)


@lru_cache(maxsize=2048)
def _satellite_table(calibration: Calibration, band: int) -> tuple[Vector, Matrix]:
    centre = calibration.band(system_of(calibration.sat or 0), band)
    variation_m = np.interp(_ZENITHS_DEG, calibration.zenith_deg, centre.variation_m)
    return np.array(centre.offset_m, dtype=np.float64), np.array([variation_m, variation_m])


@compiled
def _range_m(
    offsets_m: Matrix,
    variations_m: Matrix,
    slots: Ints,
    towards: Matrix,
    sat_index: Ints,
    range_m: Vector,
) -> None:
    """ANTEX's rule: less the offset along the line of sight, plus the bilinear variation."""
    last_azimuth, last_zenith = variations_m.shape[1] - 1, variations_m.shape[2] - 1
    for row in range(len(slots)):
        offset_m, grid, k = offsets_m[slots[row]], variations_m[slots[row]], sat_index[row]
        x, y, z = towards[0, k], towards[1, k], towards[2, k]
        azimuth = math.atan2(y, x) / (2 * math.pi) % 1 * last_azimuth
        zenith = math.degrees(math.acos(min(max(z, 0.0), 1.0)))
        i, j = (
            min(max(int(azimuth), 0), last_azimuth - 1),
            min(max(int(zenith), 0), last_zenith - 1),
        )
        before_m = grid[i, j] + (zenith - j) * (grid[i, j + 1] - grid[i, j])
        after_m = grid[i + 1, j] + (zenith - j) * (grid[i + 1, j + 1] - grid[i + 1, j])
        variation_m = before_m + (azimuth - i) * (after_m - before_m)
        range_m[row] = variation_m - (offset_m[0] * x + offset_m[1] * y + offset_m[2] * z)
