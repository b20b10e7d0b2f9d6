"""How much larger the satellites' ranges scatter than their channels' noise explains.

Multipath and an antenna's pattern are partly common to a satellite's bands, and that part does not
average out between them. Only spare satellites show it, and it changes slowly. So with few
satellites, or in the first minutes, a cautious prior must stand in for it.
"""

import math

from surefix.stochastic.components import Components

_PRIOR = 2.0  # as the errors of real baselines show, when only a few satellites are spare
_PRIOR_SAMPLES = 8.0
_TIME_S = 300.0  # of multipath at an antenna at rest
_MEMORY_S = 1800.0


class RangeVariance:
    def __init__(self) -> None:
        self._ratio = Components(1, _PRIOR_SAMPLES)

    @property
    def factor(self) -> float:
        return max(_PRIOR * float(self._ratio.factors[0]), 1.0)

    def learn(self, statistic: float, redundancy: int, elapsed_s: float) -> None:
        """From the test of one epoch's ranges. The first epoch has no `elapsed_s`."""
        kept, novelty = math.exp(-elapsed_s / _MEMORY_S), min(elapsed_s / _TIME_S, 1.0) or 1.0
        self._ratio.follow(kept, statistic / _PRIOR, redundancy, novelty)
