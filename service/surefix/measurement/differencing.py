"""An epoch as the filter takes it: a row for each code and phase, differenced where it can be."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, TypedDict, Unpack

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import distinct
from surefix.gnss.keys import is_phase, satellite_of
from surefix.kept import kept
from surefix.measurement.pairing import pair_rows
from surefix.measurement.range_model import Reduced
from surefix.stochastic.weighting import NEPER_DB

_LINEAR_M = 40.0, 2.0  # how far off, in all and in height, the model is good to 0.2 mm
_CODE_TOLERANCE = 25.0  # and how many times further for code alone
_HEIGHT_DELAY = 3.1e-4  # zenith delay lost for each metre of height, near sea level

AntennaPair: TypeAlias = Literal["alike", "calibrated", "unknown", "unlike", "against_null"]
"""The last three lack a calibration: with a type that is not known, with two different types, and
with a real antenna at one end and a null antenna at the other."""


@dataclass(slots=True)
class Measurements:
    """Codes come first, then phases, each in the order of satellite and band."""

    sky: Reduced
    """The rover's, for its arrays by satellite."""
    origin_m: Vector
    """The position for which the values were computed."""
    axes: Matrix
    sky_row: Ints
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

    # These follow from the others.
    is_phase: Mask = field(init=False)
    phases: slice = field(init=False)
    has_phase: bool = field(init=False)
    sat: Ints = field(init=False)
    satellites: tuple[Ints, Ints] = field(init=False)
    """The indices of the satellites that have rows, and each row's place among them."""
    elevation_rad: Vector = field(init=False)
    lines_enu: Matrix = field(init=False)
    """(satellites, 3): towards each."""

    def __post_init__(self) -> None:
        self.is_phase, self.phases, self.sat, self.satellites = _index(self.channel, self.sat_index)
        self.has_phase = self.phases.start < self.phases.stop
        self.elevation_rad = self.sky.elevation_rad[self.sat_index]
        self.lines_enu = self.sky.direction @ self.axes.T

    def gradient(self) -> Matrix:
        """(satellites, 3): how a value changes with the position, the troposphere included."""
        thinning: Matrix = self.sky.wet_mapping[:, None] * (-_HEIGHT_DELAY * self.axes[2])
        return thinning - self.sky.direction

    def is_linear_at(self, position_m: Vector) -> bool:
        """Whether the values and their gradient still hold so far from the origin."""
        shift_m = (position_m - self.origin_m) / (1.0 if self.has_phase else _CODE_TOLERANCE)
        near = shift_m @ shift_m < _LINEAR_M[0] ** 2
        return bool(near and abs(self.axes[2] @ shift_m) < _LINEAR_M[1])

    def take(self, rows: Mask) -> "Measurements":
        return replace(self, **{name: getattr(self, name)[rows] for name in _ROW_FIELDS})


_ROW_FIELDS = (
    *("sky_row", "sat_index", "signal", "channel", "group", "value_m"),
    *("wavelength_m", "iono_factor", "cn0_dbhz", "arc", "is_integer", "bias_sigma_m"),
)


@kept
def _index(channel: Ints, sat_index: Ints) -> tuple[Mask, slice, Ints, tuple[Ints, Ints]]:
    phase, seen = is_phase(channel), distinct(sat_index)
    phases = slice(len(phase) - int(np.count_nonzero(phase)), len(phase))
    return phase, phases, satellite_of(channel), (seen, seen.searchsorted(sat_index))


class Relative(TypedDict, total=False):
    """The fields of `Measurements` that come with a base or a beacon."""

    baseline_m: Vector | None
    age_s: Vector
    obliquity_gap: Vector
    correction_sigma_m: Vector
    antennas: AntennaPair


def measure(
    rover: Reduced,
    base: Reduced | None,
    origin_m: Vector,
    axes: Matrix,
    usable: Mask,
    *,
    with_phase: bool,
    glonass_integers: bool = False,
    **relative: Unpack[Relative],
) -> Measurements:
    """One code and one phase for each band of each `usable` satellite that both ends track.

    Between-receiver differences with a clock for each group equal double differences (Tiberius
    1998, appendix 5.A). The clock also takes up any phase shift between two tracking modes.
    """
    other = base or rover
    mine, theirs, codes, rows = pair_rows(rover, base, usable, with_phase, glonass_integers)
    value_m, cn0_dbhz, arc = np.empty(len(mine)), np.empty(len(mine)), np.empty_like(mine)
    ends = _end(rover, mine), _end(other, theirs)
    _difference(*ends, codes, base is not None, value_m, cn0_dbhz, arc)
    return Measurements(
        *(rover, origin_m, axes, mine, rows.sat_index, rows.signal, rows.channel, rows.group),
        *(value_m, rows.wavelength_m, rows.iono_factor, cn0_dbhz, arc, rows.is_integer),
        rows.bias_sigma_m,
        **relative,
    )


_End: TypeAlias = tuple[Ints, Vector, Vector, Vector, Ints]


def _end(sky: Reduced, rows: Ints) -> _End:
    return rows, sky.code_m, sky.phase_m, sky.cn0_dbhz, sky.arc


@compiled
def _difference(
    rover: _End, base: _End, codes: int, subtract: bool, value_m: Vector, dbhz: Vector, arc: Ints
) -> None:
    """A difference gets the C/N0 at which two like receivers would have its tracking noise."""
    rows, code_m, phase_m, cn0_dbhz, arcs = rover
    base_rows, base_code_m, base_phase_m, base_dbhz, base_arcs = base
    for i in range(len(rows)):
        mine, theirs = rows[i], base_rows[i]
        value_m[i] = code_m[mine] if i < codes else phase_m[mine]
        dbhz[i], arc[i] = cn0_dbhz[mine], arcs[mine] * 2**31 + base_arcs[theirs]
        if subtract:
            value_m[i] -= base_code_m[theirs] if i < codes else base_phase_m[theirs]
            weaker_dbhz = np.fmin(dbhz[i], base_dbhz[theirs])
            gap_db = np.fmax(dbhz[i], base_dbhz[theirs]) - weaker_dbhz
            dbhz[i] = weaker_dbhz + 10 * math.log10(2 / (1 + math.exp(-NEPER_DB * gap_db)))
