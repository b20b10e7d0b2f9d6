"""The Sun and the Moon to a few minutes of arc: enough for tides and for satellite attitude.

The series are the leading terms of Montenbruck and Gill (2000), section 3.3.2, for the equinox of
date. UTC stands in for UT1.
"""

import math
from functools import lru_cache

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.time import DAY_S, GpsTime

_J2000 = GpsTime.from_calendar(2000, 1, 1, 12)
_TT_AHEAD_S = 51.184

# Multiples of the Moon's anomaly, the Sun's anomaly, the Moon's argument of latitude and its
# elongation; then the term in longitude (arcseconds, sine) and in distance (km, cosine).
_MOON_TERMS = np.array([
    [1, 0, 0, 0, 22640, -20905],
    [1, 0, 0, -2, -4586, -3699],
    [0, 0, 0, 2, 2370, -2956],
    [2, 0, 0, 0, 769, -570],
    [0, 1, 0, 0, -668, 0],
    [0, 0, 2, 0, -412, 0],
    [2, 0, 0, -2, -212, 246],
    [1, 1, 0, -2, -206, -152],
    [1, 0, 0, 2, 192, -171],
    [0, 1, 0, -2, -165, -205],
    [1, -1, 0, 0, 148, -130],
    [0, 0, 0, 1, -125, 109],
    [1, 1, 0, 0, -110, 105],
], dtype=np.float64)  # fmt: skip


def sidereal_angle_rad(time: GpsTime) -> float:
    """Greenwich mean sidereal time."""
    days = (time - _J2000 - time.leap_seconds) / DAY_S
    return math.radians((280.46061837 + 360.98564736629 * days) % 360)


@lru_cache(maxsize=4)
def sun_and_moon_m(time: GpsTime) -> tuple[Vector, Vector]:
    """Earth-fixed positions."""
    centuries = (time - _J2000 + _TT_AHEAD_S) / (36_525 * DAY_S)
    moon_anomaly = math.radians(134.96292 + 477_198.86753 * centuries)
    sun_anomaly = math.radians(357.52543 + 35_999.04944 * centuries)
    from_node = math.radians(93.27283 + 483_202.01873 * centuries)
    elongation = math.radians(297.85027 + 445_267.11135 * centuries)
    sidereal = sidereal_angle_rad(time)

    centre = _arcseconds(6892 * math.sin(sun_anomaly) + 72 * math.sin(2 * sun_anomaly))
    sun_lon = math.radians(282.94 + 1.7195 * centuries) + sun_anomaly + centre
    sun_m = 1e9 * (149.619 - 2.499 * math.cos(sun_anomaly) - 0.021 * math.cos(2 * sun_anomaly))

    angles = _MOON_TERMS[:, :4] @ (moon_anomaly, sun_anomaly, from_node, elongation)
    swing = _arcseconds(float(_MOON_TERMS[:, 4] @ np.sin(angles)))
    moon_lon = math.radians(218.31617 + 481_267.88088 * centuries) + swing
    nodding = _arcseconds(412 * math.sin(2 * from_node) + 541 * math.sin(sun_anomaly))
    moon_lat = _arcseconds(
        18_520 * math.sin(from_node + swing + nodding) - 526 * math.sin(from_node - 2 * elongation)
    )
    moon_m = 1e3 * (385_000 + float(_MOON_TERMS[:, 5] @ np.cos(angles)))
    return (
        _earth_fixed(sun_m, sun_lon, 0.0, centuries, sidereal),
        _earth_fixed(moon_m, moon_lon, moon_lat, centuries, sidereal),
    )


def _earth_fixed(
    distance_m: float, lon: float, lat: float, centuries: float, sidereal: float
) -> Vector:
    """From ecliptic coordinates."""
    tilt = math.radians(23.43929111 - 0.0130042 * centuries)
    x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
    y, z = math.cos(tilt) * y - math.sin(tilt) * z, math.sin(tilt) * y + math.cos(tilt) * z
    sin, cos = math.sin(sidereal), math.cos(sidereal)
    return np.array([cos * x + sin * y, cos * y - sin * x, z], dtype=np.float64) * distance_m


def _arcseconds(angle: float) -> float:
    return math.radians(angle / 3600)
