"""The test of a position against where a station's marker is said to be."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import OverallTest, chi2_critical


@dataclass(frozen=True, slots=True)
class Offset:
    """East, north and up from some origin, with its covariance."""

    enu_m: Vector
    cov_m2: Matrix

    def __sub__(self, independent: "Offset") -> "Offset":
        return Offset(self.enu_m - independent.enu_m, self.cov_m2 + independent.cov_m2)

    def is_zero(self, false_alarm_rate: float) -> OverallTest:
        statistic = float(self.enu_m @ np.linalg.solve(self.cov_m2, self.enu_m))
        return OverallTest(statistic, chi2_critical(false_alarm_rate, 3), 3)
