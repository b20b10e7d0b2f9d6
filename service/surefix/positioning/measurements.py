"""An epoch as the filter takes it: a row for each code and phase, differenced where it can be."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.gnss.signals import GLONASS, SAT_LIMIT
from surefix.positioning.keys import CHANNELS
from surefix.positioning.ranges import Reduced

# Of several tracking modes on one band, the earliest here is used: first those that every
# satellite of a system sends, so that they share a receiver clock, then pilots before data.
_PREFERENCE = "CWPYQXILSDZBAMNEFGHJKORTUV"
_RANK = np.array([_PREFERENCE.index(chr(ord("A") + letter)) for letter in range(26)])
_NEPER_DB = np.log(10) / 10
_HEIGHT_DELAY = 3.1e-4  # zenith delay lost for each metre of height, near sea level


@dataclass(frozen=True)
class Measurements:
    """Codes come first, then phases, each in the order of satellite and band."""

    sky: Reduced
    """The rover's, for its arrays by satellite."""
    origin_m: Vector
    """The position for which the values were computed."""
    axes: Matrix
    sat_index: Ints
    signal: Ints
    channel: Ints
    group: Ints
    """Rows of one group share a receiver clock: same system, type and tracking modes."""
    value_m: Vector
    wavelength_m: Vector
    iono_factor: Vector
    """Negative for phase."""
    cn0_dbhz: Vector
    arc: Ints
    whole: Mask
    """The differences between the group's ambiguities are whole cycles."""
    baseline_m: Vector | None = None
    """From the base. None for undifferenced measurements."""
    age_s: Vector | None = None
    """Of each satellite's correction. None without corrections."""
    obliquity_gap: Vector | None = None
    """By how much each satellite's path through the ionosphere is longer here than at the base."""
    correction_sigma_m: Vector | None = None
    antennas: Literal["alike", "calibrated", "unknown"] = "alike"
    """What is known of the two antennas of a baseline."""

    @cached_property
    def phase(self) -> Mask:
        return self.channel >= CHANNELS // 2

    @cached_property
    def sat(self) -> Ints:
        return self.sky.sats[self.sat_index]

    @cached_property
    def elevation_rad(self) -> Vector:
        return self.sky.elevation_rad[self.sat_index]

    @cached_property
    def satellites(self) -> tuple[Ints, Ints]:
        """The indices of the satellites that have rows, and each row's place among them."""
        present = np.zeros(len(self.sky.sats), dtype=bool)
        present[self.sat_index] = True
        return present.nonzero()[0], (present.cumsum() - 1)[self.sat_index]

    def gradient(self) -> Matrix:
        """(satellites, 3): how a value changes with the position, the troposphere included."""
        thinning: Matrix = _HEIGHT_DELAY * self.sky.wet_mapping[:, None] * self.axes[2]
        return -self.sky.direction - thinning

    def take(self, rows: Mask) -> "Measurements":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROW_FIELDS})


_ROW_FIELDS = (
    *("sat_index", "signal", "channel", "group", "value_m"),
    *("wavelength_m", "iono_factor", "cn0_dbhz", "arc", "whole"),
)


def measure(
    rover: Reduced,
    base: Reduced | None,
    origin_m: Vector,
    axes: Matrix,
    usable: Mask,
    *,
    with_phase: bool,
) -> Measurements:
    """One code and one phase for each band of each `usable` satellite that both ends track.

    Between-receiver differences with a clock for each group equal double differences (Tiberius
    1998, appendix 5.A). The clock also takes up any phase shift between two tracking modes.
    """
    other = base or rover
    kinds = [(rover.code_m, other.code_m), (rover.phase_m, other.phase_m)][: 1 + with_phase]
    pairs = [
        _pair(rover.sat, rover.signal, here, other.sat, other.signal, there, _RANK)
        for here, there in kinds
    ]
    pairs = [pair[:, usable[rover.sat_index[pair[0]]]] for pair in pairs]
    if base is None:
        pairs = [pair[:, _best_two_bands(rover, pair[0])] for pair in pairs]
    values_m = [
        here[pair[0]] - (there[pair[1]] if base else 0.0)
        for (here, there), pair in zip(kinds, pairs, strict=True)
    ]
    mine, theirs = np.concatenate(pairs, axis=1)
    phase = np.arange(len(mine)) >= len(values_m[0])
    sat, signal, cn0_dbhz = rover.sat[mine], rover.signal[mine], rover.cn0_dbhz[mine]
    half = phase & (rover.half_cycle[mine] | other.half_cycle[theirs])
    if base:
        cn0_dbhz = _joint_cn0_dbhz(cn0_dbhz, base.cn0_dbhz[theirs])
    modes = (sat // 100 * 1000 + signal) * 100 + other.signal[theirs] % 100
    return Measurements(
        sky=rover,
        origin_m=origin_m,
        axes=axes,
        sat_index=rover.sat_index[mine],
        signal=signal,
        channel=CHANNELS // 2 * phase + 10 * sat + signal // 100,
        group=(2 * phase + half) * SAT_LIMIT * 1000 + modes,
        value_m=np.concatenate(values_m),
        wavelength_m=rover.wavelength_m[mine],
        iono_factor=rover.iono_factor[mine] * (1 - 2 * phase),
        cn0_dbhz=cn0_dbhz,
        arc=rover.arc[mine] * 2**31 + other.arc[theirs],
        whole=phase & ~half & (sat // 100 != GLONASS) & (base is not None),
    )


def _best_two_bands(sky: Reduced, rows: Ints) -> Mask:
    """With no base to cancel them, further bands bring more satellite bias than information."""
    sat = sky.sat[rows]
    order = np.lexsort((sky.code_bias_sigma_m[rows], sat))
    best = np.empty(len(rows), dtype=bool)
    best[order] = np.arange(len(rows)) - sat.searchsorted(sat) < 2
    return best


def _joint_cn0_dbhz(rover_dbhz: Vector, base_dbhz: Vector) -> Vector:
    """The C/N0 at which two like receivers would have the same tracking noise together."""
    weaker_dbhz: Vector = np.fmin(rover_dbhz, base_dbhz)
    gap_db = np.fmax(rover_dbhz, base_dbhz) - weaker_dbhz
    gain_db: Vector = 10 * np.log10(2 / (1 + np.exp(-_NEPER_DB * gap_db)))
    return weaker_dbhz + gain_db


@compiled
def _pair(
    sat: Ints,
    signal: Ints,
    value: Vector,
    other_sat: Ints,
    other_signal: Ints,
    other_value: Vector,
    rank: Ints,
) -> Ints:
    """(2, pairs): for each satellite and band, the best rows of each end, like modes first."""
    pairs = np.empty((2, len(sat)), dtype=np.int64)
    count, start, last_band, best = 0, 0, -1, 0
    for i in range(len(sat)):
        band = 10 * sat[i] + signal[i] // 100
        while start < len(other_sat) and 10 * other_sat[start] + other_signal[start] // 100 < band:
            start += 1
        for j in range(start, len(other_sat)):
            if 10 * other_sat[j] + other_signal[j] // 100 != band:
                break
            if not np.isfinite(value[i] + other_value[j]):
                continue
            cost = rank[signal[i] % 100] + rank[other_signal[j] % 100]
            cost += 100 * (signal[i] != other_signal[j])
            if band != last_band or cost < best:
                count += band != last_band
                pairs[0, count - 1], pairs[1, count - 1], last_band, best = i, j, band, cost
    return pairs[:, :count]
