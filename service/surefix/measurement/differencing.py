"""An epoch as the filter takes it: a row for each code and phase, differenced where it can be."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.lookup import distinct
from surefix.gnss.keys import (
    GLONASS,
    attribute_of,
    band_of,
    channel_key,
    clock_group_key,
    is_phase,
    satellite_of,
    system_of,
)
from surefix.kept import kept
from surefix.measurement.range_model import Reduced

# Of several tracking modes on one band, the earliest here is used: first those that every
# satellite of a system sends, so that they share a receiver clock, then pilots before data.
_PREFERENCE = "CWPYQXILSDZBAMNEFGHJKORTUV"
_RANK = np.array([_PREFERENCE.index(chr(ord("A") + letter)) for letter in range(26)])
_UNLIKE_MODES = 2 * len(_PREFERENCE)  # costs more than any pair of like ones
_NEPER_DB = np.log(10) / 10
_LINEAR_M = 40.0, 2.0  # how far off, in all and in height, the model is good to 0.2 mm
_CODE_TOLERANCE = 25.0  # and how many times further for code alone
_HEIGHT_DELAY = 3.1e-4  # zenith delay lost for each metre of height, near sea level

AntennaPair: TypeAlias = Literal["alike", "calibrated", "unknown", "unlike", "against_null"]
"""The last three lack a calibration: with a type that is not known, with two different types, and
with a real antenna at one end and a null antenna at the other."""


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
    is_integer: Mask
    """The differences between the group's ambiguities are whole cycles."""
    bias_sigma_m: Vector
    """Of what is left of the satellite's code bias, unless a base has cancelled it."""
    baseline_m: Vector | None = None
    """From the base. None for undifferenced measurements."""
    age_s: Vector | None = None
    """Of each satellite's correction. None without corrections."""
    obliquity_gap: Vector | None = None
    """By how much each satellite's path through the ionosphere is longer here than at the base."""
    correction_sigma_m: Vector | None = None
    antennas: AntennaPair = "alike"
    """What is known of the two antennas of a baseline."""
    sphere: tuple[Vector, float, float] | None = None
    """The position lies on it, when the baseline's length is known: centre, radius and sigma."""

    @cached_property
    def _index(self) -> "_Index":
        return _index(self.channel, self.sat_index)

    @property
    def is_phase(self) -> Mask:
        return self._index.is_phase

    @property
    def phases(self) -> slice:
        return self._index.phases

    @property
    def has_phase(self) -> bool:
        return self._index.has_phase

    @property
    def sat(self) -> Ints:
        return self._index.sat

    @property
    def satellites(self) -> tuple[Ints, Ints]:
        """The indices of the satellites that have rows, and each row's place among them."""
        return self._index.satellites

    @cached_property
    def elevation_rad(self) -> Vector:
        return self.sky.elevation_rad[self.sat_index]

    @cached_property
    def lines_enu(self) -> Matrix:
        """(satellites, 3): towards each."""
        return self.sky.direction @ self.axes.T

    def gradient(self) -> Matrix:
        """(satellites, 3): how a value changes with the position, the troposphere included."""
        thinning: Matrix = _HEIGHT_DELAY * self.sky.wet_mapping[:, None] * self.axes[2]
        return -self.sky.direction - thinning

    def is_linear_at(self, position_m: Vector) -> bool:
        """Whether the values and their gradient still hold so far from the origin."""
        shift_m = (position_m - self.origin_m) / (1.0 if self.has_phase else _CODE_TOLERANCE)
        near = shift_m @ shift_m < _LINEAR_M[0] ** 2
        return bool(near and abs(self.axes[2] @ shift_m) < _LINEAR_M[1])

    def take(self, rows: Mask) -> "Measurements":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROW_FIELDS})


_ROW_FIELDS = (
    *("sat_index", "signal", "channel", "group", "value_m"),
    *("wavelength_m", "iono_factor", "cn0_dbhz", "arc", "is_integer", "bias_sigma_m"),
)


class _Index(NamedTuple):
    is_phase: Mask
    phases: slice
    has_phase: bool
    sat: Ints
    satellites: tuple[Ints, Ints]


@kept
def _index(channel: Ints, sat_index: Ints) -> _Index:
    phase, seen = is_phase(channel), distinct(sat_index)
    phases = slice(len(phase) - int(np.count_nonzero(phase)), len(phase))
    satellites = seen, seen.searchsorted(sat_index)
    return _Index(phase, phases, phases.start < len(phase), satellite_of(channel), satellites)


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
    near, far = _channels_and_ranks(rover), _channels_and_ranks(other)
    pairs = [_pair(*near, here, *far, there) for here, there in kinds]
    pairs = [pair[:, usable[rover.sat_index[pair[0]]]] for pair in pairs]
    if base is None:
        pairs = [pair[:, _best_bands(rover, pair[0])] for pair in pairs]
    values_m = [
        here[pair[0]] - (there[pair[1]] if base else 0.0)
        for (here, there), pair in zip(kinds, pairs, strict=True)
    ]
    mine, theirs = np.concatenate(pairs, axis=1)
    phase = np.arange(len(mine)) >= len(values_m[0])
    sat, signal, cn0_dbhz = rover.sat[mine], rover.signal[mine], rover.cn0_dbhz[mine]
    half = phase & (rover.half_cycle[mine] | other.half_cycle[theirs])
    may_be_whole = base is not None or rover.whole_cycles is not None
    if base is None and rover.whole_cycles is not None:  # like half cycles, they are kept apart
        half |= phase & ~rover.whole_cycles[mine]
    if base:
        cn0_dbhz = _joint_cn0_dbhz(cn0_dbhz, base.cn0_dbhz[theirs])
    return Measurements(
        sky=rover,
        origin_m=origin_m,
        axes=axes,
        sat_index=rover.sat_index[mine],
        signal=signal,
        channel=channel_key(sat, band_of(signal), phase),
        group=clock_group_key(sat, signal, other.signal[theirs], phase, half),
        value_m=np.concatenate(values_m),
        wavelength_m=rover.wavelength_m[mine],
        iono_factor=rover.iono_factor[mine] * (1 - 2 * phase),
        cn0_dbhz=cn0_dbhz,
        arc=rover.arc[mine] * 2**31 + other.arc[theirs],
        is_integer=phase & ~half & (system_of(sat) != GLONASS) & may_be_whole,
        bias_sigma_m=rover.code_bias_sigma_m[mine],
    )


def _best_bands(sky: Reduced, rows: Ints) -> Mask:
    """Two for each satellite, and every further band that has a phase bias.

    With no base to cancel it, an unknown bias outweighs what a third band can tell.
    """
    sat = sky.sat[rows]
    known = np.zeros(len(rows), dtype=bool) if sky.whole_cycles is None else sky.whole_cycles[rows]
    order = np.lexsort((sky.code_bias_sigma_m[rows], ~known, sat))
    best = np.empty(len(rows), dtype=bool)
    best[order] = np.arange(len(rows)) - sat.searchsorted(sat) < 2
    return best | known


def _joint_cn0_dbhz(rover_dbhz: Vector, base_dbhz: Vector) -> Vector:
    """The C/N0 at which two like receivers would have the same tracking noise together."""
    weaker_dbhz: Vector = np.fmin(rover_dbhz, base_dbhz)
    gap_db = np.fmax(rover_dbhz, base_dbhz) - weaker_dbhz
    gain_db: Vector = 10 * np.log10(2 / (1 + np.exp(-_NEPER_DB * gap_db)))
    return weaker_dbhz + gain_db


def _channels_and_ranks(reduced: Reduced) -> tuple[Ints, Ints]:
    """Each signal's code channel, and its tracking mode's place in the order of preference."""
    return channel_key(reduced.sat, band_of(reduced.signal)), _RANK[attribute_of(reduced.signal)]


@compiled
def _pair(
    channel: Ints,
    rank: Ints,
    value: Vector,
    other_channel: Ints,
    other_rank: Ints,
    other_value: Vector,
) -> Ints:
    """(2, pairs): for each satellite and band, the best rows of each end, like modes first."""
    pairs = np.empty((2, len(channel)), dtype=np.int64)
    count, start, last, best = 0, 0, -1, 0
    for i in range(len(channel)):
        while start < len(other_channel) and other_channel[start] < channel[i]:
            start += 1
        for j in range(start, len(other_channel)):
            if other_channel[j] != channel[i]:
                break
            if not np.isfinite(value[i] + other_value[j]):
                continue
            cost = rank[i] + other_rank[j] + _UNLIKE_MODES * (rank[i] != other_rank[j])
            if channel[i] != last or cost < best:
                count += channel[i] != last
                pairs[0, count - 1], pairs[1, count - 1], last, best = i, j, channel[i], cost
    return pairs[:, :count]
