"""Satellite position, velocity and clock from broadcast ephemerides."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris, Xyz
from surefix.gnss.keys import BEIDOU, GALILEO, GPS, QZSS, number_of, system_of
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import BEIDOU_LAG_S, WEEK_S, GpsTime
from surefix.kept import kept

# The columns of a table of states: Earth-fixed position and velocity, then clock and its drift.
POSITION, VELOCITY, CLOCK, DRIFT = slice(0, 3), slice(3, 6), 6, 7

# GM (m³/s²) and the Earth's rate (rad/s), as each system's interface document fixes them.
_CONSTANTS = {
    GPS: (3.986005e14, 7.2921151467e-5),
    QZSS: (3.986005e14, 7.2921151467e-5),
    GALILEO: (3.986004418e14, 7.2921151467e-5),
    BEIDOU: (3.986004418e14, 7.292115e-5),
}
_PZ90_GM, _PZ90_RATE, _PZ90_RADIUS_M, _PZ90_J2 = (
    3.986004418e14,
    7.292115e-5,
    6378136.0,
    1.0826257e-3,
)
_GLONASS_STEP_S = 60.0
_GEO_TILT_RAD = math.radians(5.0)

_KEPLER, _BEIDOU_GEO, _STATE_VECTOR = 0.0, 1.0, 2.0
_WIDTH = 24
_Motion = tuple[float, float, float, float, float, float]


class SatelliteState(NamedTuple):
    """Of the antenna, in the Earth-fixed frame of that instant."""

    position_m: Vector
    velocity_m_s: Vector
    clock_s: float
    """With the relativistic term, without group delays."""
    clock_drift: float


def satellite_state(ephemeris: Ephemeris, time: GpsTime) -> SatelliteState:
    state = BroadcastOrbits([ephemeris]).states(time)[0]
    return SatelliteState(state[POSITION], state[VELOCITY], state[CLOCK], state[DRIFT])


class BroadcastOrbits:
    """Ephemerides packed once, to be evaluated together at any time."""

    def __init__(self, ephemerides: Sequence[Ephemeris]) -> None:
        self._origin = ephemerides[0].toe if ephemerides else GpsTime(0)
        self._elements = np.zeros((len(ephemerides), _WIDTH))
        for row, ephemeris in zip(self._elements, ephemerides, strict=True):
            if isinstance(ephemeris, GlonassEphemeris):
                packed = _pack_glonass(ephemeris, self._origin)
            else:
                packed = _pack_kepler(ephemeris, self._origin)
            row[: len(packed)] = packed

    def states(self, time: GpsTime) -> Matrix:
        """A row for each ephemeris, with the columns POSITION, VELOCITY, CLOCK and DRIFT."""
        return _states_at(self._elements, time - self._origin)


def is_beidou_geo(sat: int) -> bool:
    return system_of(sat) == BEIDOU and not 5 < number_of(sat) < 59


def _pack_glonass(e: GlonassEphemeris, origin: GpsTime) -> tuple[float, ...]:
    toe_s = e.toe - origin
    return (
        _STATE_VECTOR, toe_s, toe_s, e.clock_bias_s, e.clock_drift, 0.0,
        *e.position_m, *e.velocity_m_s, *e.acceleration_m_s2,
    )  # fmt: skip


def _pack_kepler(e: KeplerEphemeris, origin: GpsTime) -> tuple[float, ...]:
    system = system_of(e.sat)
    gm, earth_rate = _CONSTANTS[system]
    own_tow_s = (e.toe.tow_s - (BEIDOU_LAG_S if system == BEIDOU else 0)) % WEEK_S
    return (
        _BEIDOU_GEO if is_beidou_geo(e.sat) else _KEPLER, e.toe - origin, e.toc - origin,
        e.clock_bias_s, e.clock_drift, e.clock_drift_rate_per_s,
        gm, earth_rate, e.sqrt_a, e.eccentricity, e.mean_anomaly, e.mean_motion_offset, e.perigee,
        e.node - earth_rate * own_tow_s, e.node_rate, e.inclination, e.inclination_rate,
        e.cuc, e.cus, e.crc, e.crs, e.cic, e.cis,
    )  # fmt: skip


@kept
def _states_at(elements: Matrix, time_s: float) -> Matrix:
    """A rover and its base usually have the same time tag."""
    _states(elements, time_s, states := np.zeros((len(elements), 8)))
    return states


@compiled
def _states(elements: Matrix, time_s: float, states: Matrix) -> None:
    for index in range(len(elements)):
        row, state = elements[index], states[index]
        since_toe_s, since_toc_s = time_s - row[1], time_s - row[2]
        state[CLOCK] = row[3] + (row[4] + row[5] * since_toc_s) * since_toc_s
        state[DRIFT] = row[4] + 2 * row[5] * since_toc_s
        if row[0] == _STATE_VECTOR:
            _integrate(row, since_toe_s, state)
        else:
            _kepler(row, since_toe_s, state)


@subroutine
def _kepler(row: Vector, since_s: float, state: Vector) -> None:
    """The user algorithm of IS-GPS-200 (table 20-IV) and its time derivative."""
    gm, earth_rate, sqrt_a, e = row[6], row[7], row[8], row[9]
    mean_anomaly, motion_offset, perigee = row[10], row[11], row[12]
    node, node_rate, inclination, inclination_rate = row[13], row[14], row[15], row[16]
    cuc, cus, crc, crs, cic, cis = row[17], row[18], row[19], row[20], row[21], row[22]
    motion = math.sqrt(gm) / sqrt_a**3 + motion_offset
    mean = mean_anomaly + motion * since_s
    eccentric = mean
    for _ in range(12):
        step = (mean - eccentric + e * math.sin(eccentric)) / (1 - e * math.cos(eccentric))
        eccentric += step
        if abs(step) < 1e-8:  # Newton's next step would be its square
            break
    sin_e, cos_e, root = math.sin(eccentric), math.cos(eccentric), math.sqrt(1 - e * e)
    eccentric_rate = motion / (1 - e * cos_e)
    latitude = math.atan2(root * sin_e, cos_e - e) + perigee
    latitude_rate = eccentric_rate * root / (1 - e * cos_e)
    sin2, cos2 = math.sin(2 * latitude), math.cos(2 * latitude)

    u = latitude + cus * sin2 + cuc * cos2
    r = sqrt_a**2 * (1 - e * cos_e) + crs * sin2 + crc * cos2
    i = inclination + inclination_rate * since_s + cis * sin2 + cic * cos2
    u_rate = latitude_rate * (1 + 2 * (cus * cos2 - cuc * sin2))
    r_rate = sqrt_a**2 * e * sin_e * eccentric_rate + 2 * latitude_rate * (crs * cos2 - crc * sin2)
    i_rate = inclination_rate + 2 * latitude_rate * (cis * cos2 - cic * sin2)

    sin_u, cos_u = math.sin(u), math.cos(u)
    state[0], state[3] = r * cos_u, r_rate * cos_u - r * u_rate * sin_u
    state[1], state[4] = r * sin_u, r_rate * sin_u + r * u_rate * cos_u
    _turn(state, 1, 2, i, i_rate)
    _turn(state, 0, 1, node + node_rate * since_s, node_rate)
    if row[0] == _BEIDOU_GEO:  # their elements refer to a tilted plane, where they are not singular
        _turn(state, 1, 2, _GEO_TILT_RAD, 0.0)
    _turn(state, 0, 1, -earth_rate * since_s, -earth_rate)

    # The relativistic term as -2 r·v/c², the form that precise clocks and SSR also assume.
    state[CLOCK] -= 2 * r * r_rate / LIGHT_M_S**2
    state[DRIFT] -= 2 * math.sqrt(gm) * e * sqrt_a * cos_e * eccentric_rate / LIGHT_M_S**2


@subroutine
def _turn(state: Vector, first: int, second: int, angle: float, rate: float) -> None:
    """Turn position and velocity from one axis towards another, by an angle that is changing."""
    sin, cos = math.sin(angle), math.cos(angle)
    a, b, a_rate, b_rate = state[first], state[second], state[first + 3], state[second + 3]
    state[first], state[second] = cos * a - sin * b, sin * a + cos * b
    state[first + 3] = cos * a_rate - sin * b_rate - rate * state[second]
    state[second + 3] = sin * a_rate + cos * b_rate + rate * state[first]


@subroutine
def _integrate(row: Vector, since_s: float, state: Vector) -> None:
    """Carry a GLONASS state vector through `since_s` by fourth-order Runge-Kutta."""
    steps = int(abs(since_s) / _GLONASS_STEP_S) + 1
    step_s, lunisolar_m_s2 = since_s / steps, (row[12], row[13], row[14])
    now = row[6], row[7], row[8], row[9], row[10], row[11]
    for _ in range(steps):
        start = trial = now
        for weight, reach in ((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
            slope = _glonass_slope(trial, lunisolar_m_s2)
            now = _ahead(now, slope, weight * step_s / 6)
            trial = _ahead(start, slope, reach * step_s)
    for k in range(6):
        state[k] = now[k]


@subroutine
def _ahead(state: _Motion, slope: _Motion, span_s: float) -> _Motion:
    x, y, z, vx, vy, vz = state
    return (
        x + slope[0] * span_s, y + slope[1] * span_s, z + slope[2] * span_s,
        vx + slope[3] * span_s, vy + slope[4] * span_s, vz + slope[5] * span_s,
    )  # fmt: skip


@subroutine
def _glonass_slope(state: _Motion, lunisolar_m_s2: Xyz) -> _Motion:
    """Central gravity, J2 and the rotating frame's forces (GLONASS ICD 5.1, appendix 3.1.2)."""
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    central = -_PZ90_GM / (r2 * math.sqrt(r2))
    oblate = 1.5 * _PZ90_J2 * _PZ90_RADIUS_M**2 / r2
    equatorial = central * (1 + oblate * (1 - 5 * z * z / r2)) + _PZ90_RATE**2
    ax = equatorial * x + 2 * _PZ90_RATE * vy + lunisolar_m_s2[0]
    ay = equatorial * y - 2 * _PZ90_RATE * vx + lunisolar_m_s2[1]
    az = central * (1 + oblate * (3 - 5 * z * z / r2)) * z + lunisolar_m_s2[2]
    return vx, vy, vz, ax, ay, az
