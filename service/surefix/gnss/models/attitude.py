"""How satellites hold themselves towards the Sun, and what that does to the carrier phase."""

import math

import numpy as np

from surefix.arrays import Mask, Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.gnss.frames import EARTH_RATE_RAD_S

_Triple = tuple[float, float, float]

# The Earth's shadow spans 14° about orbit midnight. With the Sun within 4.5° of the orbit plane
# the nominal turn at noon is too fast for the slowest satellites, which lag for as long.
_TURN_COS = math.cos(math.radians(14.0))
_LOW_SUN_SIN = math.sin(math.radians(4.5))
# A geostationary orbit is higher than this, and less inclined than this.
_HIGH_ORBIT_M, _EQUATORIAL_COS = 4e7, math.cos(math.radians(15.0))


def attitudes(
    states: Matrix, sun_m: Vector, direction: Matrix, axes: Matrix
) -> tuple[Matrix, Vector, Mask]:
    """In the nominal attitude: the receiver in body axes, the wind-up, and where to doubt it.

    `direction` and the first result are (3, satellites); `axes` are the site's east, north and up.
    Body z points at the Earth and x to the Sun's side, as ANTEX assumes. A geostationary satellite
    does not yaw, and keeps x along its track. The wind-up is in cycles between -0.5 and 0.5, for a
    receiving antenna that points north (Wu et al. 1993).
    """
    count = len(states)
    receiver, wind_up, turning = np.zeros((3, count)), np.zeros(count), np.zeros(count, np.bool_)
    _attitudes(states, sun_m, direction, axes, receiver, wind_up, turning)
    return receiver, wind_up, turning


@compiled
def _attitudes(
    states: Matrix,
    sun_m: Vector,
    direction: Matrix,
    axes: Matrix,
    receiver: Matrix,
    wind_up: Vector,
    turning: Mask,
) -> None:
    north, west = (axes[1, 0], axes[1, 1], axes[1, 2]), (-axes[0, 0], -axes[0, 1], -axes[0, 2])
    for k in range(len(states)):
        x, y, z = states[k, 0], states[k, 1], states[k, 2]
        sun = _unit((sun_m[0] - x, sun_m[1] - y, sun_m[2] - z))
        body_z = _unit((-x, -y, -z))
        spin = EARTH_RATE_RAD_S
        inertial_m_s = (states[k, 3] - spin * y, states[k, 4] + spin * x, states[k, 5])
        against_normal = _unit(_cross(body_z, inertial_m_s))
        steered = math.hypot(x, y) < _HIGH_ORBIT_M or -against_normal[2] < _EQUATORIAL_COS
        body_y = _unit(_cross(body_z, sun)) if steered else against_normal
        body_x = _cross(body_y, body_z)
        ray = (-direction[0, k], -direction[1, k], -direction[2, k])
        receiver[0, k], receiver[1, k] = _dot(ray, body_x), _dot(ray, body_y)
        receiver[2, k] = _dot(ray, body_z)

        sent, received = _dipole(ray, body_x, body_y, -1.0), _dipole(ray, north, west, 1.0)
        angle = math.atan2(_dot(ray, _cross(sent, received)), _dot(sent, received))
        wind_up[k] = angle / (2 * math.pi)

        low_sun = abs(_dot(sun, against_normal)) < _LOW_SUN_SIN
        midnight = _dot(sun, body_z)
        turning[k] = steered and (midnight > _TURN_COS or (low_sun and -midnight > _TURN_COS))


@subroutine
def _dipole(ray: _Triple, x: _Triple, y: _Triple, sense: float) -> _Triple:
    """The effective dipole of a crossed pair, seen along the ray."""
    along, turned = _dot(ray, x), _cross(ray, y)
    return (
        x[0] - along * ray[0] + sense * turned[0],
        x[1] - along * ray[1] + sense * turned[1],
        x[2] - along * ray[2] + sense * turned[2],
    )


@subroutine
def _dot(a: _Triple, b: _Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def _cross(a: _Triple, b: _Triple) -> _Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def _unit(a: _Triple) -> _Triple:
    length = math.sqrt(_dot(a, a))
    return a[0] / length, a[1] / length, a[2] / length
