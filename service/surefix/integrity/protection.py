"""Protection levels: the integrity risk, summed over the hypotheses.

Under hypothesis h the position that tolerates it has only noise, of sigma s, and lies a distance d
from the published one. So the published position is beyond a level L with a probability of at most
`Q((L - d) / s)`, whatever the fault's size and however slowly it grew. The protection level is the
L at which the sum of those, each times its prior, equals the integrity risk.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.snapshot import snapshot
from surefix.frozen import frozen
from surefix.messages import Dop

_RUNGS = 1024


@frozen
class Protection:
    horizontal_m: float
    vertical_m: float

    @classmethod
    def none(cls) -> "Protection":
        return cls(math.inf, math.inf)


@frozen
class Terms:
    """A row for each hypothesis."""

    shift_enu_m: Matrix
    sigma_m: Matrix
    """Horizontal and vertical."""
    prior: Vector

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(
            np.concatenate([self.shift_enu_m, other.shift_enu_m]),
            np.concatenate([self.sigma_m, other.sigma_m]),
            np.concatenate([self.prior, other.prior]),
        )


def major_sigma_m(cov_enu_m2: Matrix) -> float:
    (ee, en), (_, nn) = cov_enu_m2[:2, :2].tolist()
    return math.sqrt((ee + nn) / 2 + math.hypot((ee - nn) / 2, en))


def sigmas_m(covs_enu_m2: Matrix) -> Matrix:
    """(covariances, 2): the sigma along the horizontal major axis, and the vertical one."""
    _sigmas_m(covs_enu_m2, sigmas := np.empty((len(covs_enu_m2), 2)))
    return sigmas


@compiled
def _sigmas_m(covs_enu_m2: Matrix, sigmas: Matrix) -> None:
    for i in range(len(sigmas)):
        ee, en, nn = covs_enu_m2[i, 0, 0], covs_enu_m2[i, 0, 1], covs_enu_m2[i, 1, 1]
        sigmas[i, 0] = math.sqrt((ee + nn) / 2 + math.sqrt((ee - nn) ** 2 / 4 + en**2))
        sigmas[i, 1] = math.sqrt(covs_enu_m2[i, 2, 2])


def protection(terms: Terms, variance_factor: float, risk: float) -> Protection:
    given = terms.shift_enu_m, terms.sigma_m, terms.prior, math.sqrt(variance_factor), risk
    room = np.empty(len(terms.prior)), np.empty(len(terms.prior))
    return Protection(_level_m(*given, 0, *room), _level_m(*given, 1, *room))


@compiled
def _level_m(
    shift_enu_m: Matrix,
    sigma_m: Matrix,
    prior: Vector,
    scale: float,
    risk: float,
    up: int,
    distance_m: Vector,
    per_m: Vector,
) -> float:
    """The lowest rung that holds, on a ladder from the level at which one term takes all the risk
    to that at which each takes a share. Newton's method picks the rungs to try.

    `Q(z) = exp(-z² / 2)` is exact for a circle, and bounds an ellipse or a single dimension.
    """
    count, low, high, alone, shared = len(prior), 0.0, 0.0, 0.0, 0.0
    for h in range(count):
        if h == 0 or prior[h] != prior[h - 1]:  # these are NaN for a term that is too unlikely
            alone = math.sqrt(2 * math.log(prior[h] / risk))
            shared = math.sqrt(2 * math.log(prior[h] / risk * count))
        across_m = math.sqrt(shift_enu_m[h, 0] ** 2 + shift_enu_m[h, 1] ** 2)
        distance_m[h], own_m = abs(shift_enu_m[h, 2]) if up else across_m, scale * sigma_m[h, up]
        if not math.isfinite(distance_m[h] + own_m):
            return math.inf
        per_m[h] = 1 / own_m
        low = max(low, distance_m[h] + own_m * alone) if alone > 0 else low
        high = max(high, distance_m[h] + own_m * shared) if shared > 0 else high
    growth, fails, holds, rung = math.log(high / low) / _RUNGS, 0, _RUNGS, 1
    while 0 < low < high and holds - fails > 1:
        rung = min(max(rung, fails + 1), holds - 1)
        level, total, slope = low * math.exp(growth * rung), 0.0, 0.0
        for h in range(count):
            z = max(level - distance_m[h], 0.0) * per_m[h]
            if z < 12:
                term = prior[h] * math.exp(-z * z / 2)
                total, slope = total + term, slope + term * z * per_m[h]
        fails, holds = (rung, holds) if total > risk else (fails, rung)
        ahead = math.log(total / risk) * total / (slope * level * growth)
        rung = rung + math.ceil(ahead) if abs(ahead) < _RUNGS else (fails + holds) // 2
    return high if holds == _RUNGS else low * math.exp(growth * holds)


def dilution(lines_enu: Matrix, clock: Ints) -> Dop:
    """With a receiver clock for each system; GDOP counts the best known of them."""
    cov = snapshot(lines_enu, clock, np.zeros(len(clock)), np.ones(len(clock)))[1]
    east, north, up, *clocks = cov.diagonal().tolist()
    if not math.isfinite(up):
        return {"gdop": None, "pdop": None, "hdop": None, "vdop": None}
    return {
        "gdop": round(math.sqrt(east + north + up + min(clocks)), 2),
        "pdop": round(math.sqrt(east + north + up), 2),
        "hdop": round(math.sqrt(east + north), 2),
        "vdop": round(math.sqrt(up), 2),
    }
