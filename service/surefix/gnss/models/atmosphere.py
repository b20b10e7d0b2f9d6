"""A-priori delays of the troposphere and the ionosphere."""

import math

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.compiled import compiled, subroutine
from surefix.gnss.events import Klobuchar
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import DAY_S, SECOND_NS, GpsTime

# The rows of what `slant_delays` returns.
TROPOSPHERE, WET_MAPPING, IONOSPHERE, IONO_MAPPING = range(4)

# Each table has a row for latitudes 15°, 30°, 45°, 60° and 75°.
# UNB3 (Collins and Langley 1997), at sea level: pressure (hPa), temperature (K), water vapour
# pressure (hPa), temperature lapse rate (K/m) and water vapour's lapse factor.
_WEATHER_MEAN = np.array([
    [1013.25, 299.65, 26.31, 6.30e-3, 2.77],
    [1017.25, 294.15, 21.79, 6.05e-3, 3.15],
    [1015.75, 283.15, 11.66, 5.58e-3, 2.57],
    [1011.75, 272.15, 6.78, 5.39e-3, 1.81],
    [1013.00, 263.65, 4.11, 4.53e-3, 1.55],
])  # fmt: skip
_WEATHER_SWING = np.array([
    [0.00, 0.0, 0.00, 0.00e-3, 0.00],
    [-3.75, 7.0, 8.85, 0.25e-3, 0.33],
    [-2.25, 11.0, 7.24, 0.32e-3, 0.46],
    [-1.75, 15.0, 5.36, 0.81e-3, 0.74],
    [-0.50, 14.5, 3.39, 0.62e-3, 0.30],
])  # fmt: skip
# Niell (1996): the coefficients a, b and c of the continued fraction.
_DRY_MEAN = np.array([
    [1.2769934e-3, 2.9153695e-3, 62.610505e-3],
    [1.2683230e-3, 2.9152299e-3, 62.837393e-3],
    [1.2465397e-3, 2.9288445e-3, 63.721774e-3],
    [1.2196049e-3, 2.9022565e-3, 63.824265e-3],
    [1.2045996e-3, 2.9024912e-3, 64.258455e-3],
])  # fmt: skip
_DRY_SWING = np.array([
    [0.0, 0.0, 0.0],
    [1.2709626e-5, 2.1414979e-5, 9.0128400e-5],
    [2.6523662e-5, 3.0160779e-5, 4.3497037e-5],
    [3.4000452e-5, 7.2562722e-5, 84.795348e-5],
    [4.1202191e-5, 11.723375e-5, 170.37206e-5],
])  # fmt: skip
_WET = np.array([
    [5.8021897e-4, 1.4275268e-3, 4.3472961e-2],
    [5.6794847e-4, 1.5138625e-3, 4.6729510e-2],
    [5.8118019e-4, 1.4572752e-3, 4.3908931e-2],
    [5.9727542e-4, 1.5007428e-3, 4.4626982e-2],
    [6.1641693e-4, 1.7599082e-3, 5.4736038e-2],
])  # fmt: skip
_MEAN = np.hstack([_WEATHER_MEAN, _DRY_MEAN, _WET])
_SWING = np.hstack([_WEATHER_SWING, _DRY_SWING, 0 * _WET])
_DRY_PER_KM = (2.53e-5, 5.49e-3, 1.14e-3)

_DRY_AIR_J_KG_K, _GRAVITY_M_S2 = 287.054, 9.80665
_COLDEST_DAY = 22  # 28 January, counted from the GPS epoch of 6 January
_LOWEST_M, _HIGHEST_M = -1000.0, 40_000.0
_LOWEST_RAD = math.radians(3.0)  # Niell's fit ends here
_SHELL_RATIO = 6371 / (6371 + 350)  # the Earth's radius over that of the ionosphere's thin shell
_NIGHT_ONLY = Klobuchar((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))


def slant_delays(
    time: GpsTime,
    geodetic: tuple[float, float, float],
    azimuth_rad: Vector,
    elevation_rad: Vector,
    klobuchar: Klobuchar | None,
) -> Matrix:
    """Rows TROPOSPHERE (m), WET_MAPPING, IONOSPHERE (m, on L1) and IONO_MAPPING by satellite.

    Without coefficients the ionosphere is Klobuchar's night-time level. The result is finite for
    any site and any direction, since a first fix starts from the Earth's centre.
    """
    model = klobuchar or _NIGHT_ONLY
    coefficients = np.array(model.alpha + model.beta, dtype=np.float64)
    delays = np.empty((4, len(elevation_rad)))
    angles, here = (azimuth_rad, elevation_rad), np.empty(_MEAN.shape[1])
    _slant_delays(time.ns / SECOND_NS, *geodetic, *angles, coefficients, here, delays)
    return delays


@compiled
def _slant_delays(
    gps_s: float,
    lat_rad: float,
    lon_rad: float,
    height_m: float,
    azimuth_rad: Vector,
    elevation_rad: Vector,
    klobuchar: Vector,
    here: Vector,
    delays: Matrix,
) -> None:
    height_m = min(max(height_m, _LOWEST_M), _HIGHEST_M)
    winter = math.cos(2 * math.pi * (gps_s / DAY_S - _COLDEST_DAY) / 365.25)
    winter = winter if lat_rad >= 0 else -winter
    # The tables are linear between their rows, and constant beyond them.
    place = min(max(abs(math.degrees(lat_rad)) / 15 - 1, 0.0), 4.0)
    below = min(int(place), 3)
    for k in range(len(here)):
        first = _MEAN[below, k] - winter * _SWING[below, k]
        second = _MEAN[below + 1, k] - winter * _SWING[below + 1, k]
        here[k] = first + (place - below) * (second - first)
    dry_m, wet_m = _zenith_delays_m(here, lat_rad, height_m)
    dry, wet = (here[5], here[6], here[7]), (here[8], here[9], here[10])
    for k in range(len(elevation_rad)):
        elevation = max(elevation_rad[k], _LOWEST_RAD)
        sin = math.sin(elevation)
        dry_mapping = _fraction(sin, dry)
        dry_mapping += (1 / sin - _fraction(sin, _DRY_PER_KM)) * height_m / 1000
        delays[WET_MAPPING, k] = _fraction(sin, wet)
        delays[TROPOSPHERE, k] = dry_m * dry_mapping + wet_m * delays[WET_MAPPING, k]
        delays[IONOSPHERE, k] = _klobuchar_m(
            klobuchar, gps_s, lat_rad, lon_rad, azimuth_rad[k], elevation
        )
        delays[IONO_MAPPING, k] = 1 / math.sqrt(1 - _SHELL_RATIO**2 * (1 - sin * sin))


@subroutine
def _zenith_delays_m(weather: Vector, lat_rad: float, height_m: float) -> tuple[float, float]:
    """Hydrostatic (Saastamoinen 1972) and wet (Askne and Nordius 1987) delays at a height."""
    sea_hpa, sea_k, sea_vapour_hpa = weather[0], weather[1], weather[2]
    lapse_k_m, vapour_lapse = weather[3], weather[4]
    cooling = max(1 - lapse_k_m * height_m / sea_k, 1e-6)
    exponent = _GRAVITY_M_S2 / (_DRY_AIR_J_KG_K * lapse_k_m)
    pressure_hpa = sea_hpa * cooling**exponent
    vapour_hpa = sea_vapour_hpa * cooling ** ((vapour_lapse + 1) * exponent)
    gravity = 1 - 2.66e-3 * math.cos(2 * lat_rad) - 2.8e-7 * height_m
    scale_m_k = _DRY_AIR_J_KG_K / (
        9.784 * gravity * (vapour_lapse + 1) - lapse_k_m * _DRY_AIR_J_KG_K
    )
    return 2.2768e-3 * pressure_hpa / gravity, 0.382 * scale_m_k * vapour_hpa / (sea_k * cooling)


@subroutine
def _fraction(sin: float, coefficients: tuple[float, float, float]) -> float:
    """Marini's continued fraction, scaled to one at the zenith."""
    a, b, c = coefficients
    return (1 + a / (1 + b / (1 + c))) / (sin + a / (sin + b / (sin + c)))


@subroutine
def _klobuchar_m(
    model: Vector, gps_s: float, lat_rad: float, lon_rad: float, azimuth: float, elevation: float
) -> float:
    """IS-GPS-200, 20.3.3.5.2.5, whose angles are in semicircles."""
    rise = elevation / math.pi
    reach = 0.0137 / (rise + 0.11) - 0.022
    pierce_lat = min(max(lat_rad / math.pi + reach * math.cos(azimuth), -0.416), 0.416)
    pierce_lon = lon_rad / math.pi + reach * math.sin(azimuth) / math.cos(pierce_lat * math.pi)
    magnetic_lat = pierce_lat + 0.064 * math.cos((pierce_lon - 1.617) * math.pi)
    amplitude_s = period_s = 0.0
    for power in range(3, -1, -1):
        amplitude_s = amplitude_s * magnetic_lat + model[power]
        period_s = period_s * magnetic_lat + model[4 + power]
    local_s = (43_200 * pierce_lon + gps_s) % DAY_S
    x = 2 * math.pi * (local_s - 50_400) / max(period_s, 72_000.0)
    daytime_s = max(amplitude_s, 0.0) * (1 - x**2 / 2 + x**4 / 24) if abs(x) < 1.57 else 0.0
    return LIGHT_M_S * (1 + 16 * (0.53 - rise) ** 3) * (5e-9 + daytime_s)
