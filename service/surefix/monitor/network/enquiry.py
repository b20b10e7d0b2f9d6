"""One question put to a network epoch after epoch, and the findings that last."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import chi2_critical
from surefix.monitor.network.adjustment import Hypothesis, NetworkAdjustment, Observed, Verdict
from surefix.monitor.network.topology import Ends


class Enquiry:
    """Which stations are not at their coordinates; or, which are not where they have been."""

    def __init__(self, false_alarm_rate: float, significance: float) -> None:
        self.false_alarm_rate, self._significance = false_alarm_rate, significance
        self.verdict = Verdict()
        self.moved: dict[str, Observed] = {}
        """The stations that were identified and have not come back, and where they were found."""
        self.accused: set[Hypothesis] = set()
        """All that is or may be at fault."""

    def update(
        self, baselines: Mapping[Ends, Observed], coordinates_m2: Mapping[str, Matrix]
    ) -> None:
        """A station must be identified twice running, since the baselines' medians may cross a
        step one epoch apart."""
        before = self.verdict.identified
        self.verdict = NetworkAdjustment(baselines, coordinates_m2).verdict(
            self.moved.keys(), self.accused, self.false_alarm_rate, self._significance
        )
        for name, displacement in self.verdict.displacements.items():
            if name in self.moved:
                self.acquit_if_back(name, displacement)
            elif name in self.verdict.identified and name in before:
                self.moved[name] = displacement
        self.accused = set(chain(self.moved, self.verdict.identified, *self.verdict.inseparable))

    def acquit_if_back(self, name: str, displacement: Observed) -> None:
        """A test that passes is not enough, since it also passes when the error bar has grown.
        The station must also be significantly far from where it was found."""
        vector_m, cov_m2 = displacement
        critical = chi2_critical(self._significance, 3)
        away = _statistic(vector_m - self.moved[name].vector_m, cov_m2)
        if _statistic(vector_m, cov_m2) <= critical < away - _statistic(vector_m, cov_m2):
            del self.moved[name]


def _statistic(vector_m: Vector, cov_m2: Matrix) -> float:
    return float(vector_m @ np.linalg.solve(cov_m2, vector_m))
