"""Protection levels, from one epoch's satellite geometry and range residuals.

Leaving satellite s out moves a least-squares position by exactly `slope * w`, with w that
satellite's test statistic, and adds `slope²` to its variance. That position owes nothing to s,
so it bounds the error whatever fault s has and however slowly it grew. The derivation, and the
faults that it leaves uncovered, are in docs/explanation/method.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.snapshot import snapshot
from surefix.estimation.thresholds import normal_critical
from surefix.messages import Dop

_UNCHECKED = 1e-11
_NO_INFLUENCE = 1e-4


@dataclass(frozen=True, slots=True)
class RangeCheck:
    """A position from this epoch's ranges alone, one for each satellite."""

    statistic: float
    redundancy: int
    w: Vector
    slopes_m: Matrix
    """(2, satellites), horizontal and vertical. Infinite where nothing checks a satellite."""
    sigma_m: tuple[float, float]
    """The horizontal major axis, and the vertical."""


@dataclass(frozen=True, slots=True)
class Protection:
    horizontal_m: float
    vertical_m: float


def major_sigma_m(cov_enu_m2: Matrix) -> float:
    (ee, en), (_, nn) = cov_enu_m2[:2, :2].tolist()
    return math.sqrt((ee + nn) / 2 + math.hypot((ee - nn) / 2, en))


def check_ranges(
    lines_enu: Matrix, clock: Ints, residual_m: Vector, variance_m2: Vector
) -> RangeCheck | None:
    """`clock` numbers each range's receiver clock, or is -1. None if they give no position."""
    cov, gain, share, residuals = snapshot(lines_enu, clock, residual_m, variance_m2)
    if not np.isfinite(cov).all():
        return None
    sigma_m = major_sigma_m(cov), math.sqrt(cov[2, 2])
    influence = np.array([np.hypot(gain[0], gain[1]), np.abs(gain[2])])
    checked, root = share > _UNCHECKED, np.sqrt(np.maximum(share, _UNCHECKED))
    unbounded = ~checked & (influence > _NO_INFLUENCE * sigma_m[0])
    slopes_m = np.where(unbounded, np.inf, influence / root * checked)
    statistic, redundancy = float(residuals @ residuals), round(share.sum())
    return RangeCheck(statistic, redundancy, residuals / root * checked, slopes_m, sigma_m)


def protection(
    check: RangeCheck | None, cov_enu_m2: Matrix, risk: float, noncentrality: float
) -> Protection:
    """The larger of two bounds for the worst satellite: its fault of one MDB on top of the
    noise, and the position without it. Infinite when some satellite cannot be checked."""
    if check is None:
        return Protection(math.inf, math.inf)
    sigmas_m = major_sigma_m(cov_enu_m2), math.sqrt(cov_enu_m2[2, 2])
    factors = math.sqrt(-2 * math.log(risk)), normal_critical(risk)
    levels_m = []
    for sigma_m, factor, slopes_m, own_m in zip(
        sigmas_m, factors, check.slopes_m, check.sigma_m, strict=True
    ):
        if np.isinf(slopes_m).any():
            levels_m.append(math.inf)
            continue
        # The filter's precision differs from the single epoch's; the geometry's shape does not.
        scaled_m = slopes_m * (sigma_m / own_m)
        undetected_m = factor * sigma_m + math.sqrt(noncentrality) * scaled_m.max()
        separation_m = np.maximum(slopes_m, scaled_m) * np.abs(check.w)
        without_m = separation_m + factor * np.hypot(sigma_m, scaled_m)
        levels_m.append(float(max(undetected_m, without_m.max())))
    return Protection(*levels_m)


def dilution(lines_enu: Matrix, clock: Ints) -> Dop:
    """With a receiver clock for each system; GDOP counts the best known of them."""
    cov = snapshot(lines_enu, clock, np.zeros(len(clock)), np.ones(len(clock)))[0]
    east, north, up, *clocks = cov.diagonal().tolist()
    if not math.isfinite(up):
        return {"gdop": None, "pdop": None, "hdop": None, "vdop": None}
    return {
        "gdop": round(math.sqrt(east + north + up + min(clocks)), 2),
        "pdop": round(math.sqrt(east + north + up), 2),
        "hdop": round(math.sqrt(east + north), 2),
        "vdop": round(math.sqrt(up), 2),
    }
