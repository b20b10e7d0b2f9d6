"""Which measurements each fault strikes, and in what pattern."""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.lookup import distinct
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
EAST, NORTH, UP, RATE, ONE, NOTHING = range(6)


class Geometry(NamedTuple):
    """What signatures follow from. It lasts for many epochs. A height aid is one more row."""

    sat_system: Ints
    sides: Mask
    """(sides of the sky, satellites)."""
    member: Ints
    """By measurement: its satellite's place in the two arrays above."""
    band: Ints
    """By measurement: its place in `BANDS`."""
    rows: int


class Patterns(NamedTuple):
    """Each hypothesis has an error of any size along each of some rows of `shapes`."""

    struck: Mask
    """(hypotheses, satellites or rows)."""
    along: tuple[int, ...]


def shapes(measurements: Measurements) -> Matrix:
    """By satellite: the line of sight's east, north and up, the range rate, one, and zero."""
    found = np.zeros((NOTHING + 1, len(measurements.lines_enu)))
    found[:RATE], found[RATE] = measurements.lines_enu.T, measurements.sky.sat_rate_m_s
    found[ONE] = 1.0
    return found.take(measurements.satellites[0], 1)


def sides_of_the_sky(shapes: Matrix) -> Mask:
    inside: Mask = _SIDES @ shapes[:UP] > _SIDE_COSINE
    return inside


@kept
def band_of_wavelength(wavelength_m: Vector) -> Ints:
    """Signals that one jammer or one filter of the receiver affects together, in all systems."""
    return _BAND_EDGES_M.searchsorted(wavelength_m)


def each_satellite(geometry: Geometry) -> Mask:
    return _subsets(len(geometry.sat_system), 1, 1)


def each_pair(geometry: Geometry) -> Mask:
    return _subsets(len(geometry.sat_system), 2, 2)


def each_side_of_the_sky(geometry: Geometry) -> Mask:
    return geometry.sides


def each_system(geometry: Geometry) -> Mask:
    """A system with too few satellites for a position of its own may fail with any other."""
    return _sets_of_systems(geometry.sat_system.tobytes())[0]


def sets_of_systems(geometry: Geometry) -> Mask:
    """Those that leave two sound. A fault of all but one looks like a fault of that one."""
    return _sets_of_systems(geometry.sat_system.tobytes())[1]


def displaced(struck: Mask) -> Patterns:
    """Each set agrees with another position, as under a spoofer."""
    return Patterns(struck, (EAST, NORTH, UP))


def time_of_each_system(geometry: Geometry) -> Patterns:
    """Satellites that are placed for the wrong instant: each range is off by its rate."""
    return Patterns(distinct(geometry.sat_system)[:, None] == geometry.sat_system, (RATE,))


def time_tag(geometry: Geometry) -> Patterns:
    """The same for all systems. Between two receivers it may be the tag of either."""
    return Patterns(np.ones((1, len(geometry.sat_system)), dtype=np.bool_), (RATE,))


def each_band(geometry: Geometry) -> Patterns:
    """A band, or the lower two, agree with another position. Their other errors move none."""
    inside = distinct(geometry.band)[:, None] == geometry.band
    return displaced(np.concatenate([inside, ~inside[:1]]) if len(inside) == len(BANDS) else inside)


def height_aid(geometry: Geometry) -> Patterns:
    rows = np.arange(geometry.rows)
    return Patterns(rows[len(geometry.member) :, None] == rows, (ONE,))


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
