"""Which measurements each fault strikes, and in what pattern."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import distinct
from surefix.frozen import frozen
from surefix.gnss.keys import system_of
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

BANDS = "L1", "L2/L6", "L5"
_BAND_EDGES_M = np.array([0.21, 0.246])  # wavelengths between those
# A hull or a wall on one side strikes a cone about a horizontal axis. These cones hold any of up to
# 53 degrees, wherever it points.
_SIDES_RAD = np.radians(np.arange(0.0, 360.0, 15.0))
_SIDES = np.array([np.sin(_SIDES_RAD), np.cos(_SIDES_RAD)]).T
_SIDE_COSINE = np.cos(np.radians(60.5))
INDEPENDENT_SATELLITES = 5  # with which a system gives a position, and checks it


@frozen
class Geometry:
    """An epoch's measurements as the signatures need them. A height aid is one more row."""

    sat_system: Ints
    sat_lines_enu: Matrix
    """(satellites, 3): towards each."""
    sat_rate_m_s: Vector
    member: Ints
    """By measurement: its satellite's place in the three arrays above."""
    band: Ints
    """By measurement: its place in `BANDS`."""
    rows: int

    @classmethod
    def of(cls, measurements: Measurements, height_aided: bool) -> "Geometry":
        sky, (seen, member) = measurements.sky, measurements.satellites
        return cls(
            system_of(sky.sats[seen]),
            measurements.lines_enu.take(seen, 0),
            sky.sat_rate_m_s[seen],
            member,
            band_of_wavelength(measurements.wavelength_m),
            len(member) + height_aided,
        )


@kept
def band_of_wavelength(wavelength_m: Vector) -> Ints:
    """Signals that one jammer or one filter of the receiver affects together, in all systems."""
    return _BAND_EDGES_M.searchsorted(wavelength_m)


def each_satellite(geometry: Geometry) -> Mask:
    return _subsets(len(geometry.sat_system), 1, 1)


def each_pair(geometry: Geometry) -> Mask:
    return _subsets(len(geometry.sat_system), 2, 2)


def each_side_of_the_sky(geometry: Geometry) -> Mask:
    inside: Mask = _SIDES @ geometry.sat_lines_enu[:, :2].T > _SIDE_COSINE
    return inside


def each_system(geometry: Geometry) -> Mask:
    """A system with too few satellites for a position of its own may fail with any other."""
    return _sets_of_systems(geometry.sat_system.tobytes())[0]


def sets_of_systems(geometry: Geometry) -> Mask:
    """Those that leave two sound. A fault of all but one looks like a fault of that one."""
    return _sets_of_systems(geometry.sat_system.tobytes())[1]


def displaced(geometry: Geometry, satellites: Mask) -> Matrix:
    """(sets, 3, satellites): each set agrees with another position, as under a spoofer."""
    return _along(geometry.sat_lines_enu, satellites)


def time_of_each_system(geometry: Geometry) -> Matrix:
    """Satellites that are placed for the wrong instant: each range is off by its rate."""
    patterns: Matrix = _systems(geometry.member, geometry.sat_system) * geometry.sat_rate_m_s
    return patterns


def time_tag(geometry: Geometry) -> Matrix:
    """The same for all systems. Between two receivers it may be the tag of either."""
    return geometry.sat_rate_m_s[None, None]


def each_band(geometry: Geometry) -> Matrix:
    """A band, or the lower two, agree with another position. Their other errors move none."""
    return _along(geometry.sat_lines_enu.take(geometry.member, 0), _bands(geometry.band))


def height_aid(geometry: Geometry) -> Matrix:
    count = len(geometry.member)
    patterns = np.zeros((geometry.rows - count, 1, geometry.rows))
    patterns[..., count:] = 1.0
    return patterns


def _along(lines: Matrix, sets: Mask) -> Matrix:
    """(sets, 3, lines): the lines that are in each set, and zeros for the others."""
    _copy_inside(lines, sets, patterns := np.empty((len(sets), 3, len(lines))))
    return patterns


@compiled
def _copy_inside(lines: Matrix, sets: Mask, patterns: Matrix) -> None:
    for h in range(len(sets)):
        for axis in range(3):
            for i in range(len(lines)):
                patterns[h, axis, i] = sets[h, i] * lines[i, axis]


@kept
def _systems(_rows: Ints, sat_system: Ints) -> Matrix:
    return np.asarray(distinct(sat_system)[:, None, None] == sat_system, dtype=np.float64)


@kept
def _bands(band: Ints) -> Mask:
    inside: Mask = distinct(band)[:, None] == band
    return np.concatenate([inside, ~inside[:1]]) if len(inside) == len(BANDS) else inside


@lru_cache(maxsize=256)
def _sets_of_systems(sat_system: bytes) -> tuple[Mask, Mask]:
    _, place, sizes = np.unique(
        np.frombuffer(sat_system, np.int64), return_inverse=True, return_counts=True
    )
    sets, independent = _subsets(len(sizes), 1, len(sizes)), sizes >= INDEPENDENT_SATELLITES
    faulty, sound = (np.count_nonzero(side & independent, axis=1) for side in (sets, ~sets))
    return sets[faulty <= 1].take(place, 1), sets[(faulty > 1) & (sound > 1)].take(place, 1)


@lru_cache(maxsize=64)
def _subsets(count: int, least: int, most: int) -> Mask:
    chosen = [each for size in range(least, most + 1) for each in combinations(range(count), size)]
    inside = np.zeros((len(chosen), count), dtype=np.bool_)
    for row, each in enumerate(chosen):
        inside[row, each] = True
    return inside
