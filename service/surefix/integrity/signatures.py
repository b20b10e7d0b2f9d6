"""Which measurements each fault strikes, and in what pattern."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.gnss.keys import system_of
from surefix.measurement.differencing import Measurements

BANDS = "L1", "L2 and L6", "L5"
_BAND_EDGES_M = np.array([0.21, 0.246])  # wavelengths between those
# A hull or a wall on one side is taken to strike up to 53 degrees from its own direction. Twelve
# cones of 68 degrees, about horizontal axes, hold that cone wherever it points.
_SIDES_RAD = np.radians(np.arange(0.0, 360.0, 30.0))
_SIDES = np.array([np.sin(_SIDES_RAD), np.cos(_SIDES_RAD)]).T
_SIDE_COSINE = np.cos(np.radians(68.0))


@dataclass(frozen=True, slots=True)
class Geometry:
    """An epoch's measurements as the signatures need them. A height aid is one more row."""

    sat_system: Ints
    sat_lines_enu: Matrix
    """(satellites, 3): towards each."""
    member: Ints
    """By measurement: its satellite's place in the two arrays above."""
    band: Ints
    """By measurement: its place in `BANDS`."""
    rate_m_s: Vector
    """By measurement: of its range."""
    rows: int

    @classmethod
    def of(cls, measurements: Measurements, height_aided: bool) -> "Geometry":
        sky, (seen, member) = measurements.sky, measurements.satellites
        return cls(
            system_of(sky.sats[seen]),
            sky.direction[seen] @ measurements.axes.T,
            member,
            band_of_wavelength(measurements.wavelength_m),
            sky.sat_rate_m_s[measurements.sat_index],
            len(member) + height_aided,
        )

    @property
    def systems(self) -> list[int]:
        return sorted(set(self.sat_system.tolist()))


def band_of_wavelength(wavelength_m: Vector) -> Ints:
    """Signals that one jammer or one filter of the receiver affects together, in all systems."""
    return _BAND_EDGES_M.searchsorted(wavelength_m)


def each_satellite(geometry: Geometry) -> Mask:
    return np.eye(len(geometry.sat_system), dtype=np.bool_)


def each_pair(geometry: Geometry) -> Mask:
    return _subsets(len(geometry.sat_system), 2, 2)


def each_side_of_the_sky(geometry: Geometry) -> Mask:
    inside: Mask = _SIDES @ geometry.sat_lines_enu[:, :2].T > _SIDE_COSINE
    return inside


def each_system(geometry: Geometry) -> Mask:
    inside: Mask = np.array(geometry.systems)[:, None] == geometry.sat_system
    return inside


def sets_of_systems(geometry: Geometry) -> Mask:
    """Those that leave two systems sound. A fault of all but one looks like a fault of that one."""
    systems = geometry.systems
    return _subsets(len(systems), 2, len(systems) - 2)[
        :, np.searchsorted(systems, geometry.sat_system)
    ]


def time_of_each_system(geometry: Geometry) -> list[Matrix]:
    """Satellites that are placed for the wrong instant: each range is off by its rate."""
    system = geometry.sat_system[geometry.member]
    return [(geometry.rate_m_s * (system == each))[:, None] for each in geometry.systems]


def time_tag(geometry: Geometry) -> list[Matrix]:
    """The same for all systems. Between two receivers it may be the tag of either."""
    return [geometry.rate_m_s[:, None]]


def each_band(geometry: Geometry) -> list[Matrix]:
    """One band's signals agree with another place. Other errors of theirs move no position."""
    lines = geometry.sat_lines_enu[geometry.member]
    return [
        lines * (geometry.band == band)[:, None] for band in sorted(set(geometry.band.tolist()))
    ]


def height_aid(geometry: Geometry) -> list[Matrix]:
    count = len(geometry.member)
    return [np.eye(geometry.rows, 1, -count)] if geometry.rows > count else []


@lru_cache(maxsize=64)
def _subsets(count: int, least: int, most: int) -> Mask:
    chosen = [each for size in range(least, most + 1) for each in combinations(range(count), size)]
    inside = np.zeros((len(chosen), count), dtype=np.bool_)
    for row, each in enumerate(chosen):
        inside[row, each] = True
    return inside
