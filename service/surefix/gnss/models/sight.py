"""The path of a signal from each satellite to an antenna at rest on the turning Earth."""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.gnss.frames import EARTH_GM_M3_S2, EARTH_RATE_RAD_S
from surefix.gnss.orbits.broadcast import CLOCK, DRIFT
from surefix.gnss.signals import LIGHT_M_S

# The rows of what `lines_of_sight` returns. DIRECTION is Earth-fixed; LOCAL is north, east, up.
# PSEUDORANGE and its RATE hold the satellite's clock; CLIMB is the rate of the elevation's sine.
DIRECTION, LOCAL = slice(0, 3), slice(3, 6)
AZIMUTH, ELEVATION, RANGE, PSEUDORANGE, RATE, CLIMB = range(6, 12)

_SCHWARZSCHILD_M = 2 * EARTH_GM_M3_S2 / LIGHT_M_S**2
_USUAL_RANGE_M = 0.075 * LIGHT_M_S


def lines_of_sight(
    states: Matrix, antenna_m: Vector, axes: Matrix, code_m: Vector, sat_index: Ints, lag_s: float
) -> tuple[Matrix, float]:
    """A column for each satellite, and the receiver's clock offset in seconds.

    `states` hold for `lag_s` before the receiver's time tag. The signals arrived at the tag less
    the clock offset, which is the median of what the codes say: so a wild code moves no
    satellite, and a satellite needs no code of its own.
    """
    sights, excess_m = np.empty((12, len(states))), np.empty(len(code_m))
    return sights, _sights(states, antenna_m, axes, code_m, sat_index, lag_s, excess_m, sights)


@compiled
def _sights(
    states: Matrix,
    antenna_m: Vector,
    axes: Matrix,
    code_m: Vector,
    sat_index: Ints,
    lag_s: float,
    excess_m: Vector,
    sights: Matrix,
) -> float:
    count = 0
    for k in range(len(states)):
        sights[RANGE, k] = _USUAL_RANGE_M
        _trace(states[k], antenna_m, axes, 0.0, sights[:, k])
    for row in range(len(code_m)):
        excess_m[count] = code_m[row] - sights[PSEUDORANGE, sat_index[row]]
        count += math.isfinite(excess_m[count])
    clock_s = _median(excess_m, count) / LIGHT_M_S if count else lag_s
    for k in range(len(states)):
        _trace(states[k], antenna_m, axes, lag_s - clock_s, sights[:, k])
    for k in range(len(states)):
        north, east, up = sights[3, k], sights[4, k], sights[5, k]
        azimuth_rad = math.atan2(east, north)
        sights[AZIMUTH, k] = azimuth_rad + 2 * math.pi * (azimuth_rad < 0)
        sights[ELEVATION, k] = math.asin(min(max(up, -1.0), 1.0))
    return clock_s


@subroutine
def _median(values: Vector, count: int) -> float:
    """Of the first `count`, by their ranks: `np.median` would take seconds to compile."""
    lower = upper = -math.inf
    for i in range(count):
        rank = 0
        for other in range(np.uintp(count)):
            rank += values[other] < values[i]
        lower = max(lower, values[i] if rank <= (count - 1) // 2 else lower)
        upper = max(upper, values[i] if rank <= count // 2 else upper)
    return (lower + upper) / 2


@subroutine
def _trace(state: Vector, antenna_m: Vector, axes: Matrix, arrival_s: float, out: Vector) -> None:
    """Solve for the light time of a signal that arrives `arrival_s` after the state's time.

    `out` comes with a guess of the range, and each call gains ten digits.
    """
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    spin, radius_m = EARTH_RATE_RAD_S, math.sqrt(x * x + y * y + z * z)
    gravity = -EARTH_GM_M3_S2 / radius_m**3
    ax = (gravity + spin**2) * x + 2 * spin * vy
    ay = (gravity + spin**2) * y - 2 * spin * vx
    az = gravity * z
    range_m = out[RANGE]
    for _ in range(2):
        flight_s = range_m / LIGHT_M_S
        t, turn = arrival_s - flight_s, spin * flight_s
        sx, sy = x + (vx + ax * t / 2) * t, y + (vy + ay * t / 2) * t
        cos = 1 - turn * turn / 2  # the Earth turns by microradians during the flight
        dx, dy = cos * sx + turn * sy - antenna_m[0], cos * sy - turn * sx - antenna_m[1]
        dz = z + (vz + az * t / 2) * t - antenna_m[2]
        range_m = math.sqrt(dx * dx + dy * dy + dz * dz)
    ux, uy, uz = dx / range_m, dy / range_m, dz / range_m
    vx, vy, vz = vx + ax * t, vy + ay * t, vz + az * t
    vx, vy = vx + turn * vy, vy - turn * vx
    rate_m_s = ux * vx + uy * vy + uz * vz
    rate_m_s /= 1 + (rate_m_s + spin * (sx * uy - sy * ux)) / LIGHT_M_S

    east = axes[0, 0] * ux + axes[0, 1] * uy + axes[0, 2] * uz
    north = axes[1, 0] * ux + axes[1, 1] * uy + axes[1, 2] * uz
    up = axes[2, 0] * ux + axes[2, 1] * uy + axes[2, 2] * uz
    out[0], out[1], out[2], out[3], out[4], out[5] = ux, uy, uz, north, east, up
    out[RANGE] = range_m
    clock_m = LIGHT_M_S * (state[CLOCK] + state[DRIFT] * t)
    out[PSEUDORANGE] = range_m + _shapiro_m(radius_m, antenna_m, range_m) - clock_m
    out[RATE] = rate_m_s - LIGHT_M_S * state[DRIFT]
    out[CLIMB] = (axes[2, 0] * vx + axes[2, 1] * vy + axes[2, 2] * vz - up * rate_m_s) / range_m


@subroutine
def _shapiro_m(radius_m: float, antenna_m: Vector, range_m: float) -> float:
    """The gravitational delay (IERS Conventions 2010, 11.17), kept finite inside the Earth."""
    radii_m = radius_m + math.sqrt(antenna_m[0] ** 2 + antenna_m[1] ** 2 + antenna_m[2] ** 2)
    return _SCHWARZSCHILD_M * math.log((radii_m + range_m) / max(radii_m - range_m, 1e6))
