"""Earth-fixed, geodetic and local coordinates on the WGS 84 ellipsoid."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from surefix.arrays import Matrix, Vector

SEMI_MAJOR_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_M = SEMI_MAJOR_M * (1 - FLATTENING)
ECCENTRICITY2 = FLATTENING * (2 - FLATTENING)
EARTH_RATE_RAD_S = 7.2921151467e-5
EARTH_GM_M3_S2 = 3.986004418e14


def ecef_to_geodetic(ecef_m: Vector | Sequence[float]) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height in metres.

    Two steps of Bowring's (1976) iteration on the reduced latitude, exact to a micrometre from
    below the crust to beyond the satellites. The result is finite even at the Earth's centre.
    """
    x, y, z = float(ecef_m[0]), float(ecef_m[1]), float(ecef_m[2])
    axis_m = math.hypot(x, y)
    reduced = math.atan2(z, (1 - FLATTENING) * axis_m)
    for _ in range(2):
        lat = math.atan2(
            z + ECCENTRICITY2 / (1 - ECCENTRICITY2) * SEMI_MINOR_M * math.sin(reduced) ** 3,
            abs(axis_m - ECCENTRICITY2 * SEMI_MAJOR_M * math.cos(reduced) ** 3),
        )
        sin, cos = math.sin(lat), math.cos(lat)
        reduced = math.atan2((1 - FLATTENING) * sin, cos)
    height_m = axis_m * cos + z * sin - SEMI_MAJOR_M * math.sqrt(1 - ECCENTRICITY2 * sin * sin)
    return lat, math.atan2(y, x), height_m


def geodetic_to_ecef(lat_rad: float, lon_rad: float, height_m: float) -> Vector:
    sin, cos = math.sin(lat_rad), math.cos(lat_rad)
    normal_m = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY2 * sin * sin)
    axis_m = (normal_m + height_m) * cos
    z_m = (normal_m * (1 - ECCENTRICITY2) + height_m) * sin
    return np.array([axis_m * math.cos(lon_rad), axis_m * math.sin(lon_rad), z_m])


def enu_axes(ecef_m: Vector | Sequence[float]) -> Matrix:
    """The local east, north and up unit vectors as rows: `axes @ ecef_shift` is a local shift."""
    lat_rad, lon_rad, _ = ecef_to_geodetic(ecef_m)
    return enu_axes_at(lat_rad, lon_rad)


def enu_axes_at(lat_rad: float, lon_rad: float) -> Matrix:
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    sin_lon, cos_lon = math.sin(lon_rad), math.cos(lon_rad)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


@lru_cache(maxsize=1024)
def local_frame(x_m: float, y_m: float, z_m: float) -> tuple[tuple[float, float, float], Matrix]:
    """The geodetic coordinates of a place that is often asked for, and its axes, to share."""
    geodetic = ecef_to_geodetic((x_m, y_m, z_m))
    return geodetic, enu_axes_at(*geodetic[:2])
