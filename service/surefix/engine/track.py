"""Where the rover last was, and so where to linearise its next epoch."""

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import Mode
from surefix.engine.solution import Solution
from surefix.frozen import frozen
from surefix.gnss.time import GpsTime
from surefix.measurement.locate import locate
from surefix.measurement.observer import Alone

_COASTING_S = 2.5  # for so long the last step's pace says where to linearise
LOST_S = 60.0
"""After this long the last position says nothing."""


@frozen
class Last:
    time: GpsTime
    mode: Mode
    position_m: Vector
    cov_m2: Matrix
    clock_s: float


class Track:
    def __init__(self) -> None:
        self.last: Last | None = None
        self._pace_m_s = np.zeros(3)

    def guess_m(self, observer: Alone) -> Vector | None:
        view, last = observer.view, self.last
        if len(observer.selection.sat) < 3:
            return None
        if last and 0 < (elapsed_s := view.epoch.time - last.time) <= LOST_S:
            return last.position_m + self._pace_m_s * min(elapsed_s, _COASTING_S)
        found = locate(view.model, view.epoch, observer.selection)
        return found.position_m if found else None

    def follow(self, solution: Solution) -> None:
        last, self._pace_m_s = self.last, np.zeros(3)
        measurements = solution.adjustment.measurements
        cov_m2 = measurements.axes.T @ solution.error_bar.cov_enu_m2 @ measurements.axes
        self.last = Last(
            solution.time,
            solution.mode,
            solution.adjustment.position_m,
            cov_m2,
            measurements.sky.clock_s,
        )
        if last and 0 < (elapsed_s := solution.time - last.time) <= _COASTING_S:
            self._pace_m_s = (solution.adjustment.position_m - last.position_m) / elapsed_s
