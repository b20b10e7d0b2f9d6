"""A-priori noise: how one receiver's sigma depends on elevation and signal strength.

Each model is a shape: the sigma over that of a strong signal at the zenith.
"""

import math
from collections.abc import Callable

import numpy as np

from surefix.arrays import Vector
from surefix.compiled import compiled

CODE_SIGMA_M = 0.3  # one receiver; Tiberius (1998), 5.1.1
PHASE_SIGMA_M = 0.0015
STRONG_DBHZ = 45.0
NEPER_DB = math.log(10) / 10

# Jin, Wang and Park (2005), section 2: a and b of the elevation models, then of equation 5.
_A_MM, _B_MM = 4.3, 3.0
_ALPHA_MM, _BETA_MM_KM = 9.0, 0.1
_LOWEST_RAD = np.radians(3.0)
_ZENITH_BOUND_RAD = np.radians(75.0)  # as printed, their equation 10 is infinite at the zenith


def _sine(elevation_rad: Vector) -> Vector:
    """Jin et al., equation 9: a² + b² / sin² e."""
    shape: Vector = np.hypot(_A_MM, _B_MM / np.sin(elevation_rad)) / np.hypot(_A_MM, _B_MM)
    return shape


def _inverse_cosine(elevation_rad: Vector) -> Vector:
    """Equation 10: a² + b² / cos² e. It is least at the horizon, which is its unit."""
    cosine = np.cos(np.minimum(elevation_rad, _ZENITH_BOUND_RAD))
    shape: Vector = np.hypot(_A_MM, _B_MM / cosine) / np.hypot(_A_MM, _B_MM)
    return shape


def _cosine(elevation_rad: Vector) -> Vector:
    """Equation 11: a² + b² cos² e."""
    shape: Vector = np.hypot(_A_MM, _B_MM * np.cos(elevation_rad)) / _A_MM
    return shape


def _exponential(elevation_rad: Vector) -> Vector:
    """Tiberius (1998), appendix 5.B: a0 + a1 exp(-e / e0), here with a1 = 5 a0 and e0 = 15°."""
    shape: Vector = 1 + 5 * np.exp(-np.degrees(elevation_rad) / 15.0)
    return shape


_BY_ELEVATION: dict[str, Callable[[Vector], Vector]] = {
    "equal": np.ones_like,
    "baseline": np.ones_like,
    "sine": _sine,
    "inverse-cosine": _inverse_cosine,
    "cosine": _cosine,
    "exponential": _exponential,
}
MODELS = (*_BY_ELEVATION, "cn0", "sine-cn0")


def sigma_shape(
    model: str, elevation_rad: Vector, cn0_dbhz: Vector, baseline_m: float = 0.0
) -> Vector:
    """The sigma of each observation over that of a strong signal at the zenith.

    Tracking noise has a variance inverse to C/N0. Where C/N0 is NaN, the sine model stands in.
    """
    if model == "sine-cn0":
        if elevation_rad.shape != cn0_dbhz.shape:
            elevation_rad, cn0_dbhz = map(np.array, np.broadcast_arrays(elevation_rad, cn0_dbhz))
        shape = np.empty(cn0_dbhz.shape)
        _sine_and_strength(elevation_rad.ravel(), cn0_dbhz.ravel(), shape.ravel())
        return shape
    elevation_rad = np.maximum(elevation_rad, _LOWEST_RAD)
    if model in _BY_ELEVATION:
        length = np.hypot(1.0, _BETA_MM_KM * baseline_m / 1000 / _ALPHA_MM)
        return _BY_ELEVATION[model](elevation_rad) * (length if model == "baseline" else 1.0)
    weaker_db = np.clip(STRONG_DBHZ - cn0_dbhz, 0.0, STRONG_DBHZ)
    return np.where(np.isnan(cn0_dbhz), _sine(elevation_rad), 10 ** (weaker_db / 20))


@compiled
def _sine_and_strength(elevation_rad: Vector, cn0_dbhz: Vector, shape: Vector) -> None:
    """The variance of the sine model, and what a weak signal adds to that of a strong one."""
    for i in range(len(shape)):
        sine = math.sin(max(elevation_rad[i], _LOWEST_RAD))
        variance = (_A_MM**2 + (_B_MM / sine) ** 2) / (_A_MM**2 + _B_MM**2)
        if cn0_dbhz[i] < STRONG_DBHZ:
            variance += math.exp(NEPER_DB * (STRONG_DBHZ - max(cn0_dbhz[i], 0.0))) - 1
        shape[i] = math.sqrt(variance)
