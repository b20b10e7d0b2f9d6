"""Protection levels: the integrity risk, summed over the hypotheses.

Under hypothesis h the position that tolerates it has only noise, of sigma s, and lies a distance d
from the published one. So the published position is beyond a level L with a probability of at most
`Q((L - d) / s)`, whatever the fault's size and however slowly it grew. The protection level is the
L at which the sum of those, each times its prior, equals the integrity risk.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled, subroutine, vectorised
from surefix.estimation.snapshot import snapshot
from surefix.frozen import frozen
from surefix.messages import Dop

_RUNGS = 1024
_FARTHEST_Z = 12.0


@frozen
class Protection:
    horizontal_m: float
    vertical_m: float

    @classmethod
    def none(cls) -> "Protection":
        return cls(math.inf, math.inf)


@frozen
class Terms:
    """A column for each hypothesis. Where there are two rows, they are horizontal and vertical."""

    distance_m: Matrix
    sigma_m: Matrix
    prior: Vector

    @classmethod
    def of(
        cls,
        offset_enu_m: Vector,
        own_m: Vector,
        shift_enu_m: Matrix,
        sigma_m: Matrix,
        prior: Vector,
        scale: Vector,
    ) -> "Terms":
        """The first is of no fault: it has the sigmas `own_m`, and is offset from the solution.

        The others have a row each, and are shifted from that one. Their sigmas are multiplied by
        `scale`, and those with no prior are left out.
        """
        count = 1 + int(np.count_nonzero(prior))
        terms = np.empty((2, count)), np.empty((2, count)), np.empty(count)
        given = np.ascontiguousarray(shift_enu_m.T), np.ascontiguousarray(sigma_m.T)
        _gather(offset_enu_m, own_m, *given, prior, scale, *terms)
        return cls(*terms)


@compiled
def _gather(
    offset_m: Vector,
    own_m: Vector,
    shift_m: Matrix,
    sigma_m: Matrix,
    prior: Vector,
    scale: Vector,
    distances_m: Matrix,
    sigmas_m: Matrix,
    priors: Vector,
) -> None:
    distances_m[0, 0], distances_m[1, 0] = math.hypot(offset_m[0], offset_m[1]), abs(offset_m[2])
    sigmas_m[0, 0], sigmas_m[1, 0], priors[0], at = own_m[0], own_m[1], 1.0, 1
    for h in range(len(prior)):
        if prior[h] != 0.0:
            east_m, north_m = offset_m[0] + shift_m[0, h], offset_m[1] + shift_m[1, h]
            distances_m[0, at] = math.sqrt(east_m**2 + north_m**2)
            distances_m[1, at] = abs(offset_m[2] + shift_m[2, h])
            sigmas_m[0, at], sigmas_m[1, at] = scale[0] * sigma_m[0, h], scale[1] * sigma_m[1, h]
            priors[at], at = prior[h], at + 1


def major_sigma_m(cov_enu_m2: Matrix) -> float:
    (ee, en), (_, nn) = cov_enu_m2[:2, :2].tolist()
    return math.sqrt((ee + nn) / 2 + math.hypot((ee - nn) / 2, en))


def sigmas_m(covs_enu_m2: Matrix) -> Matrix:
    """(covariances, 2): the sigma along the horizontal major axis, and the vertical one."""
    entries_m2 = np.ascontiguousarray(covs_enu_m2.reshape(-1, 9).T)
    _sigmas_m(entries_m2, sigmas := np.empty((2, len(covs_enu_m2))))
    return sigmas.T


@compiled
def _sigmas_m(entries_m2: Matrix, sigmas: Matrix) -> None:
    for i in range(sigmas.shape[1]):
        ee, en, nn = entries_m2[0, i], entries_m2[1, i], entries_m2[4, i]
        sigmas[0, i] = math.sqrt((ee + nn) / 2 + math.sqrt((ee - nn) ** 2 / 4 + en**2))
        sigmas[1, i] = math.sqrt(entries_m2[8, i])


def protection(terms: Terms, variance_factor: float, risk: float) -> Protection:
    distance_m, sigma_m = terms.distance_m, terms.sigma_m * math.sqrt(variance_factor)
    horizontal_m = _level_m(distance_m[0], sigma_m[0], terms.prior, risk)
    return Protection(horizontal_m, _level_m(distance_m[1], sigma_m[1], terms.prior, risk))


@vectorised
def _level_m(distance_m: Vector, sigma_m: Vector, prior: Vector, risk: float) -> float:
    """The lowest rung that holds, on a ladder from the level at which one term takes all the risk
    to that at which each takes a share. Newton's method picks the rungs to try."""
    count, low, high, alone, shared = len(prior), 0.0, 0.0, 0.0, 0.0
    for h in range(count):
        if h == 0 or prior[h] != prior[h - 1]:  # these are NaN for a term that is too unlikely
            alone = math.sqrt(2 * math.log(prior[h] / risk))
            shared = math.sqrt(2 * math.log(prior[h] / risk * count))
        if not math.isfinite(distance_m[h] + sigma_m[h]):
            return math.inf
        low = max(low, distance_m[h] + sigma_m[h] * alone) if alone > 0 else low
        high = max(high, distance_m[h] + sigma_m[h] * shared) if shared > 0 else high
    growth, fails, holds, rung = math.log(high / low) / _RUNGS, 0, _RUNGS, 1
    while 0 < low < high and holds - fails > 1:
        rung = min(max(rung, fails + 1), holds - 1)
        level, total, slope = low * math.exp(growth * rung), 0.0, 0.0
        for h in range(count):
            scale = 1 / sigma_m[h]
            z = max(level - distance_m[h], 0.0) * scale
            term = prior[h] * _tail(z) if z < _FARTHEST_Z else 0.0
            total, slope = total + term, slope + term * z * scale
        fails, holds = (rung, holds) if total > risk else (fails, rung)
        ahead = math.log(total / risk) * total / (slope * level * growth)
        rung = rung + math.ceil(ahead) if abs(ahead) < _RUNGS else (fails + holds) // 2
    return high if holds == _RUNGS else low * math.exp(growth * holds)


@subroutine
def _tail(z: float) -> float:
    """`Q(z) = exp(-z² / 2)` is exact for a circle, and bounds an ellipse or a single dimension.

    `math.exp` would not vectorise. The series of its 1024th root is as good, to twelve digits.
    """
    exponent, power = -z * z / 2048, 1.0
    for order in range(8, 0, -1):
        power = 1 + exponent * (1 / order) * power
    for _ in range(10):
        power *= power
    return power


def dilution(lines_enu: Matrix, clock: Ints) -> Dop:
    """With a receiver clock for each system; GDOP counts the best known of them."""
    nothing = np.zeros(len(clock))
    cov = snapshot(lines_enu, clock, max(clock.tolist(), default=-1) + 1, nothing, nothing + 1).cov
    east, north, up, *clocks = cov.diagonal().tolist()
    if not math.isfinite(up):
        return {"gdop": None, "pdop": None, "hdop": None, "vdop": None}
    return {
        "gdop": round(math.sqrt(east + north + up + min(clocks)), 2),
        "pdop": round(math.sqrt(east + north + up), 2),
        "hdop": round(math.sqrt(east + north), 2),
        "vdop": round(math.sqrt(up), 2),
    }
