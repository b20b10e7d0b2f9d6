"""The vector between two moving antennas: RTK with the rover's antenna as its base."""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.epoch import Estimator
from surefix.engine.settings import Settings
from surefix.engine.solution import NoSolution, Solution
from surefix.estimation.fit import Underdetermined
from surefix.estimation.thresholds import BMethod, normal_critical
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.gnss.frames import enu_axes
from surefix.gnss.station import Station
from surefix.integrity import verdict
from surefix.integrity.continuity.hold import xyz
from surefix.integrity.continuity.transmitter import is_one_transmitter
from surefix.integrity.protection import Protection
from surefix.integrity.time_tags import Mistimed, retimed
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Doppler, Velocity
from surefix.measurement.observer import AgainstBase, View
from surefix.measurement.range_model import RangeModel
from surefix.messages import Fix

MOST_SKEW_S = 0.5
"""Between the instants at which the two receivers sample."""
_ACCELERATION_M_S2 = 1.5  # one sigma, for an antenna in a hard turn or on a rolling mast
_UNKNOWN_SPEED_M_S = 10.0
_MOST_LINEARISATIONS = 5


@frozen
class Baseline:
    """From the rover's antenna to the second, at the rover's instant and in its horizon."""

    enu_m: Vector
    cov_enu_m2: Matrix
    protection: Protection
    fix: Fix
    error: str | None
    """A fault that is still in it."""

    @property
    def length_m(self) -> float:
        return math.hypot(*self.enu_m)


@frozen
class _Drift:
    """How far the second antenna went between the rover's sampling and its own."""

    ecef_m: Vector
    sigma_m: float


class MovingBaseline:
    def __init__(self, settings: Settings, model: RangeModel) -> None:
        self._model = model
        self._settings = replace(settings, mode="rtk", motion="kinematic", height_aid_m=None)
        self._estimator = Estimator("rtk", self._settings)
        self._doppler = Doppler(BMethod(settings.significance).slippage_critical)
        self._second = Station(None, 0.0, None)
        self._vector_m = np.zeros(3)
        self._late_ms = 0
        self.one_transmitter = False
        """Of the latest epoch, whether or not that gave a vector."""

    def describe(self, news: StationInfo) -> None:
        before = self._second.antenna
        if self._second.describe(news) or before != self._second.antenna:
            self._estimator.filter.reset()

    def solve(
        self, rover: View, position: Solution, second: ObservationEpoch | None
    ) -> Baseline | NoSolution:
        """The rover's `position` need be good only to metres, as that of any base."""
        self.one_transmitter, time = False, rover.epoch.time
        if second is None or abs(second.time - time) > MOST_SKEW_S:
            return NoSolution("no_corrections", "the second antenna has no data for this epoch")
        axes = enu_axes(position.adjustment.position_m)
        first_m = position.adjustment.position_m + np.dot(rover.rover.offset_enu_m, axes)
        first = Station(xyz(first_m), 0.0, rover.rover.antenna)
        guess_m, drift, jump_ms = first_m + self._vector_m, None, 0
        for count in range(_MOST_LINEARISATIONS):
            epoch = retimed(second, self._late_ms)
            view = View("rtk", self._model, self._second, epoch, rover.allowed, rover.mask_rad)
            measurements = AgainstBase(view, first, [rover.epoch]).at(guess_m)
            if len(measurements.channel) < 3:
                break
            drift = drift or self._drift(second.time - time, measurements, position)
            self.one_transmitter = is_one_transmitter(
                measurements, first_m + drift.ecef_m, self._settings.false_alarm_rate
            )
            measurements = self._with_length(measurements, first_m, drift)
            try:
                solution = self._estimator.solve(time, measurements, check_clock=not jump_ms)
            except Underdetermined:
                break
            except Mistimed as mistimed:
                jump_ms = mistimed.milliseconds
                self._late_ms += jump_ms
                continue
            guess_m = solution.adjustment.position_m
            if measurements.is_linear_at(guess_m) or count == _MOST_LINEARISATIONS - 1:
                self._vector_m = guess_m - first_m
                return self._baseline(self._estimator.commit(solution), axes, drift)
        self._vector_m = np.zeros(3)
        return NoSolution("too_few_satellites", "the two antennas share too few satellites")

    def _drift(self, tags_apart_s: float, measurements: Measurements, position: Solution) -> _Drift:
        """A receiver samples at its time tag less its clock's offset."""
        clocks_apart_s = measurements.sky.clock_s - position.adjustment.measurements.sky.clock_s
        skew_s = tags_apart_s - clocks_apart_s
        velocity = self._doppler.velocity(measurements) or position.velocity
        velocity = velocity or Velocity(np.zeros(3), _UNKNOWN_SPEED_M_S * np.eye(3))
        major_m_s = math.sqrt(np.linalg.eigvalsh(velocity.root @ velocity.root.T)[-1])
        sigma_m_s = math.hypot(major_m_s, _ACCELERATION_M_S2 * skew_s / 2)
        return _Drift(velocity.ecef_m_s * skew_s, sigma_m_s * abs(skew_s))

    def _with_length(
        self, measurements: Measurements, first_m: Vector, drift: _Drift
    ) -> Measurements:
        if self._settings.antenna_separation_m is None:
            return measurements
        length_m, sigma_m = self._settings.antenna_separation_m
        sphere = first_m + drift.ecef_m, length_m, math.hypot(sigma_m, drift.sigma_m)
        return replace(measurements, sphere=sphere)

    def _baseline(self, solution: Solution, axes: Matrix, drift: _Drift) -> Baseline:
        error_bar, adjustment = solution.error_bar, solution.adjustment
        levels = error_bar.protection
        more_m = normal_critical(self._settings.integrity_risk) * drift.sigma_m
        error = solution.model_error
        fix = verdict.fix_name("rtk", adjustment, error_bar.cov_enu_m2)
        return Baseline(
            axes @ (self._vector_m - drift.ecef_m),
            error_bar.cov_enu_m2 + drift.sigma_m**2 * np.eye(3),
            Protection(levels.horizontal_m + more_m, levels.vertical_m + more_m),
            "float" if error and fix == "fixed" else fix,
            error,
        )
