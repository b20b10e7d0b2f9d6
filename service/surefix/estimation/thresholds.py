"""Critical values, each from a stated probability. The B-method is Tiberius (1998), 4.2.2."""

import math
from functools import lru_cache
from statistics import NormalDist

from scipy import special

from surefix.frozen import frozen

_RESOLUTION = 1e-15  # one minus a smaller probability keeps none of its digits
_RAREST = 1e-100  # the square of a smaller probability, which F's quantile can be, underflows


@lru_cache(maxsize=4096)
def normal_critical(probability: float) -> float:
    """The magnitude that a standard normal exceeds with this probability."""
    return -NormalDist().inv_cdf(max(probability / 2, math.ulp(0.0)))


@lru_cache(maxsize=4096)
def chi2_critical(probability: float, freedom: int) -> float:
    """The value that a chi-square exceeds with this probability."""
    return float(special.chdtri(freedom, probability))


@lru_cache(maxsize=4096)
def estimated_critical(probability: float, freedom: int, variance_freedom: int) -> float:
    """The same, when the variance is itself estimated from `variance_freedom` samples (Fisher's F).

    Unlike the B-method's, this false-alarm rate does not grow with the redundancy.
    """
    if probability < _RESOLUTION:  # 1 / F is an F too, with the degrees of freedom exchanged
        return freedom / float(special.fdtri(variance_freedom, freedom, max(probability, _RAREST)))
    return freedom * float(special.fdtri(freedom, variance_freedom, 1 - probability))


@frozen
class OverallTest:
    statistic: float
    critical: float
    redundancy: int

    @property
    def passed(self) -> bool:
        return self.redundancy == 0 or self.statistic <= self.critical


@frozen
class BMethod:
    """Tests of any dimension, linked so that each finds the same fault with the same power."""

    significance: float = 0.001
    power: float = 0.80

    @property
    def slippage_critical(self) -> float:
        return normal_critical(self.significance)

    @property
    def noncentrality(self) -> float:
        return _noncentrality(self.significance, self.power)

    def overall_critical(self, redundancy: int) -> float:
        return _linked_critical(self.noncentrality, self.power, redundancy)

    def overall_significance(self, redundancy: int) -> float:
        """The overall test's false-alarm rate. It grows with redundancy: 26% at 50."""
        return float(special.chdtrc(redundancy, self.overall_critical(redundancy)))

    def overall(self, statistic: float, redundancy: int, most_rate: float = 1.0) -> OverallTest:
        """The linked test, unless its false-alarm rate would be over `most_rate`."""
        if redundancy == 0:
            return OverallTest(statistic, float("inf"), redundancy)
        critical = max(self.overall_critical(redundancy), chi2_critical(most_rate, redundancy))
        return OverallTest(statistic, critical, redundancy)


def _miss(power: float) -> float:
    """The chance of a missed detection. Rounding a power up only makes the MDBs larger."""
    return 1 - max(power, _RESOLUTION)


@lru_cache(maxsize=64)
def _noncentrality(significance: float, power: float) -> float:
    return float(special.chndtrinc(normal_critical(significance) ** 2, 1, _miss(power)))


@lru_cache(maxsize=4096)
def _linked_critical(noncentrality: float, power: float, redundancy: int) -> float:
    return float(special.chndtrix(_miss(power), redundancy, noncentrality))
