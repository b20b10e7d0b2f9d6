"""The solid Earth tide (IERS Conventions 2010, section 7.1.1)."""

import math

from surefix.arrays import Vector
from surefix.gnss.models.sun_moon import sidereal_angle_rad, sun_and_moon_m
from surefix.gnss.time import GpsTime

_EARTH_RADIUS_M = 6_378_136.6
_SUN_MASS, _MOON_MASS = 332_946.0482, 0.0123000371  # in Earth masses
_H3, _L3 = 0.292, 0.015
_K1_M = 0.012


def solid_tide_m(time: GpsTime, site_m: Vector) -> Vector:
    """What to add to a conventional tide-free position, as the ITRF gives it, at this instant."""
    return tide_raised_m(site_m, *sun_and_moon_m(time), sidereal_angle_rad(time))


def tide_raised_m(site_m: Vector, sun_m: Vector, moon_m: Vector, sidereal_rad: float) -> Vector:
    """Degrees 2 and 3 (equations 7.5 and 7.6), and step 2's largest term, that of K1."""
    up = site_m / max(math.hypot(*site_m.tolist()), 1.0)
    x, y, z = up.tolist()
    flattening = (3 * z * z - 1) / 2
    h2, l2 = 0.6078 - 0.0006 * flattening, 0.0847 + 0.0002 * flattening
    # sin(2 lat) sin(sidereal + lon), from the components of the vertical
    k1 = 2 * z * (x * math.sin(sidereal_rad) + y * math.cos(sidereal_rad))
    shift_m: Vector = -_K1_M * k1 * up
    for body_m, mass in ((sun_m, _SUN_MASS), (moon_m, _MOON_MASS)):
        distance_m = math.hypot(*body_m.tolist())
        cos = float(body_m @ up) / distance_m
        second_m = mass * _EARTH_RADIUS_M**4 / distance_m**3
        third_m = second_m * _EARTH_RADIUS_M / distance_m
        radial_m = second_m * h2 * (1.5 * cos**2 - 0.5) + third_m * _H3 * (2.5 * cos**2 - 1.5) * cos
        towards_m = second_m * 3 * l2 * cos + third_m * _L3 * (7.5 * cos**2 - 1.5)
        shift_m += (radial_m - towards_m * cos) * up + towards_m / distance_m * body_m
    return shift_m
