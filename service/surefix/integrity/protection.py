"""Protection levels: the integrity risk, summed over the hypotheses.

Under hypothesis h the position that tolerates it has only noise, of sigma s, and lies a distance d
from the published one. So the published position is beyond a level L with a probability of at most
`Q((L - d) / s)`, whatever the fault's size and however slowly it grew. The protection level is the
L at which the sum of those, each times its prior, equals the integrity risk.
"""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.snapshot import snapshot
from surefix.messages import Dop

_HALVINGS = 10


@dataclass(frozen=True, slots=True)
class Protection:
    horizontal_m: float
    vertical_m: float

    @classmethod
    def none(cls) -> "Protection":
        return cls(math.inf, math.inf)


@dataclass(frozen=True, slots=True)
class Terms:
    """A row for each hypothesis, and columns for the horizontal and the vertical."""

    distance_m: Matrix
    sigma_m: Matrix
    prior: Vector

    @classmethod
    def of(cls, shift_enu_m: Matrix, sigma_m: Matrix, prior: Vector) -> "Terms":
        east_m, north_m, up_m = shift_enu_m.T
        return cls(np.array([np.sqrt(east_m**2 + north_m**2), np.abs(up_m)]).T, sigma_m, prior)

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(
            np.concatenate([self.distance_m, other.distance_m]),
            np.concatenate([self.sigma_m, other.sigma_m]),
            np.concatenate([self.prior, other.prior]),
        )


def major_sigma_m(cov_enu_m2: Matrix) -> float:
    (ee, en), (_, nn) = cov_enu_m2[:2, :2].tolist()
    return math.sqrt((ee + nn) / 2 + math.hypot((ee - nn) / 2, en))


@compiled
def sigmas_m(covs_enu_m2: Matrix) -> Matrix:
    """(covariances, 2): the sigma along the horizontal major axis, and the vertical one."""
    sigmas = np.empty((len(covs_enu_m2), 2))
    for i in range(len(sigmas)):
        ee, en, nn = covs_enu_m2[i, 0, 0], covs_enu_m2[i, 0, 1], covs_enu_m2[i, 1, 1]
        sigmas[i, 0] = math.sqrt((ee + nn) / 2 + math.sqrt((ee - nn) ** 2 / 4 + en**2))
        sigmas[i, 1] = math.sqrt(covs_enu_m2[i, 2, 2])
    return sigmas


def protection(terms: Terms, variance_factor: float, risk: float) -> Protection:
    distance_m, sigma_m = terms.distance_m.T.copy(), terms.sigma_m.T.copy() * variance_factor**0.5
    return Protection(*(_level_m(distance_m[i], sigma_m[i], terms.prior, risk) for i in (0, 1)))


@compiled
def _level_m(distance_m: Vector, sigma_m: Vector, prior: Vector, risk: float) -> float:
    """By bisection, between the levels at which one term takes all the risk, and each a share.

    `Q(z) = exp(-z² / 2)` is exact for a circle, and bounds an ellipse or a single dimension.
    """
    low, high = 0.0, 0.0
    for h in range(len(prior)):
        if not math.isfinite(distance_m[h] + sigma_m[h]):
            return math.inf
        odds = prior[h] / risk
        if odds > 1:
            low = max(low, distance_m[h] + sigma_m[h] * math.sqrt(2 * math.log(odds)))
        if odds * len(prior) > 1:
            z = math.sqrt(2 * math.log(odds * len(prior)))
            high = max(high, distance_m[h] + sigma_m[h] * z)
    for _ in range(_HALVINGS):
        level, total = (low * high) ** 0.5, 0.0
        for h in range(len(prior)):
            z = max(level - distance_m[h], 0.0) / sigma_m[h]
            if z < 12:
                total += prior[h] * math.exp(-z * z / 2)
            if total > risk:
                break
        low, high = (level, high) if total > risk else (low, level)
    return high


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
