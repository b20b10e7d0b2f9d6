"""By how much two bases' coordinates disagree: the jump that a change between them would give."""

import math
from dataclasses import replace

from surefix.arrays import Vector
from surefix.engine.bases.link import BaseLink
from surefix.engine.epoch import Estimator
from surefix.engine.settings import Settings
from surefix.estimation.fit import Underdetermined
from surefix.gnss.time import GpsTime
from surefix.measurement.observer import AgainstBase, View
from surefix.measurement.range_model import RangeModel

_EVERY_S = 5.0


class Tie:
    """Now and then the backup is positioned from the first base, as if it were a rover."""

    def __init__(self, settings: Settings, model: RangeModel) -> None:
        self._settings = replace(settings, motion="kinematic", height_aid_m=None)
        self._estimator, self._model = Estimator(settings.mode, self._settings), model
        self._measured: GpsTime | None = None
        self.offset_enu_m: Vector | None = None
        """None unless it is beyond the protection level of its own measurement."""

    def forget(self) -> None:
        self._estimator.filter.reset()
        self.offset_enu_m = None

    def measure(self, first: BaseLink, backup: BaseLink, rover: View) -> None:
        time, settings, station = rover.epoch.time, self._settings, backup.station
        if self._measured and abs(time - self._measured) < _EVERY_S:
            return
        ours, theirs = (link.station.epochs(time, settings.max_age_s) for link in (backup, first))
        if not ours or not theirs or station.marker_m is None or first.station.marker_m is None:
            return
        self._measured, epoch = time, ours[-1]
        view = View(settings.mode, self._model, station, epoch, rover.allowed, rover.mask_rad)
        measurements = AgainstBase(view, first.station, theirs).at(station.marker_m)
        if len(measurements.channel) < 3 or epoch.time == self._estimator.filter.time:
            return
        try:
            solution = self._estimator.commit(self._estimator.solve(epoch.time, measurements))
        except Underdetermined:
            return
        if solution.model_error:
            return
        adjustment, levels = solution.adjustment, solution.error_bar.protection
        offset_m = measurements.axes @ (adjustment.position_m - station.marker_m)
        if math.hypot(*offset_m[:2]) > levels.horizontal_m or abs(offset_m[2]) > levels.vertical_m:
            self.offset_enu_m = offset_m
