"""An epoch's way through one mode's filter: the DIA procedure of Tiberius (1998), chapter 4."""

from dataclasses import replace
from itertools import count

import numpy as np

from surefix.cohort import stage
from surefix.engine.settings import Mode, Settings
from surefix.engine.solution import Solution
from surefix.engine.working_model import WorkingModel
from surefix.estimation.dia import Adapted, adapt
from surefix.estimation.fit import Fit, update
from surefix.estimation.thresholds import BMethod
from surefix.filter.adjustment import Adjustment
from surefix.filter.equations import Equations
from surefix.filter.estimate import Estimate, fix_integers
from surefix.filter.filter import Filter
from surefix.filter.subfilters import Subfilters
from surefix.gnss import keys
from surefix.gnss.time import GpsTime
from surefix.integrity import verdict
from surefix.integrity.error_bar import Separation
from surefix.integrity.exclusion import Exclusion
from surefix.integrity.slow_faults import SlowFaults, Trends
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.stochastic.range_variance import RangeVariance

_MOST_REVISIONS = 8


class Estimator:
    """One mode's filter, with the tests that span several epochs."""

    def __init__(self, mode: Mode, settings: Settings) -> None:
        self.mode, self._settings = mode, settings
        self.filter = Filter(mode, settings)
        self.slow_faults = SlowFaults(settings.false_alarm_rate)
        self._range_variance = RangeVariance()
        self._subfilters = Subfilters(settings) if mode == "ppp" else None
        self._exclusion: Exclusion | None = None

    @stage
    def solve(
        self,
        time: GpsTime,
        measurements: Measurements,
        doppler: Velocity | None = None,
        *,
        check_clock: bool = False,
    ) -> Solution:
        """Solve an epoch and change nothing, so that it can be tried again from a better place.

        Raises Underdetermined when there is no position, and Mistimed at a clock step.
        """
        model = self._working_model(time, measurements)
        for revision in count():
            may_revise = revision < _MOST_REVISIONS
            # Predict and update (4.1.1).
            equations = model.predict(doppler)
            fit = update(equations.prior, equations.design, equations.observed)
            # Detect errors of the time tag and of the prediction (4.2.1).
            if revision == 0 and model.revise_time_tag(fit, equations, may_retime=check_clock):
                continue
            if may_revise and model.revise_motion(fit, equations):
                continue
            # Identify faulty channels and satellites, and adapt for them (4.2.2 and 4.2.3).
            adapted = self._identify_and_adapt(fit, equations, model.measurements)
            if may_revise and (
                model.revise_corrections(fit, adapted, equations)
                or model.revise_for_wide_step(fit, adapted, equations)
                or model.revise_noise(fit, adapted, equations)
            ):
                continue
            # Fix the integer ambiguities (4.1.3).
            estimate = fix_integers(adapted, equations, model.measurements, self._settings)
            if model.revise_for_reflections(estimate):
                continue
            # Detect slow faults: by solution separation, and by global tests (Roberts 1993, 6.4.3).
            separation = model.separation(equations, adapted, estimate)
            if may_revise and model.revise_for_separation(separation):
                continue
            trends = self._global_tests(model, equations, adapted, estimate)
            if not (
                may_revise and trends and model.revise_slow_faults(trends, estimate, equations)
            ):
                break
        # Bound the error.
        window = trends.window if trends else None
        adjustment = model.adjustment(equations, adapted, estimate, window)
        return self._bounded(time, model, adjustment, separation, trends, doppler)

    @stage
    def _bounded(
        self,
        time: GpsTime,
        model: WorkingModel,
        adjustment: Adjustment,
        separation: Separation,
        trends: Trends | None,
        doppler: Velocity | None,
    ) -> Solution:
        subsolutions = self._subfilters.solutions(time) if self._subfilters else []
        error_bar = separation.bound(subsolutions, self._range_variance.factor)
        suspicion = separation.suspicion
        error = verdict.wide_error(model.exclusion, suspicion) or verdict.model_error(
            adjustment, trends, error_bar.protection, self._settings
        )
        return Solution(
            *(time, self.mode, adjustment, self._velocity(adjustment, doppler), error_bar),
            *(trends, model.excluded, model.exclusion, suspicion, error),
        )

    @stage
    def commit(self, solution: Solution) -> Solution:
        """Go on from this solution, and learn from it."""
        time, adjustment = solution.time, solution.adjustment
        unremoved = solution.exclusion and not len(solution.exclusion.channels)
        explained = bool(solution.suspicion or unremoved)
        self.filter.commit(time, adjustment, explained=explained)
        self._exclusion = solution.exclusion
        if self._subfilters:
            self._subfilters.follow(time, self.filter, adjustment)
        for sat in solution.excluded:
            self.slow_faults.quarantine(sat, time, self.filter.noise.interval_s)
        if not explained:
            self._range_variance.learn(*solution.error_bar.range_test, adjustment.elapsed_s)
        if solution.trends and not solution.suspicion:
            self.slow_faults.learn(solution.trends, adjustment.elapsed_s)
        quarantined = self.slow_faults.quarantined(time)[adjustment.measurements.sky.sats]
        return replace(solution, quarantined=quarantined)

    def trusted(self, time: GpsTime, measurements: Measurements) -> Measurements:
        """Without those that earlier epochs have found faulty."""
        faulty = self.slow_faults.quarantined(time)[measurements.sat]
        if self._exclusion:
            faulty |= self._exclusion.rows(measurements)
        return measurements.take(~faulty) if np.count_nonzero(faulty) else measurements

    def _working_model(self, time: GpsTime, measurements: Measurements) -> WorkingModel:
        exclusion, quarantined = self._exclusion, self.slow_faults.quarantined(time)
        if exclusion and (last := self.filter.time):
            interval_s = self.filter.noise.interval_s
            exclusion = exclusion.carried_on(time, abs(time - last), interval_s, measurements)
        return WorkingModel(self.filter, time, measurements, exclusion, quarantined, self._settings)

    @stage
    def _identify_and_adapt(
        self, fit: Fit, equations: Equations, measurements: Measurements
    ) -> Adapted:
        critical, most = BMethod(self._settings.significance).slippage_critical, fit.redundancy + 1
        return adapt(fit, critical, most // 2, equations.satellites, measurements.group)

    @stage
    def _global_tests(
        self, model: WorkingModel, equations: Equations, adapted: Adapted, estimate: Estimate
    ) -> Trends | None:
        """Among reflections nearly every satellite has a fault, and the one that stands out may be
        the one that is seen directly. So none is blamed there."""
        if model.among_reflections or not self._settings.slow_fault_tests:
            return None
        return self.slow_faults.test(
            self.filter.window, adapted, estimate, equations, model.measurements, model.elapsed_s
        )

    def _velocity(self, adjustment: Adjustment, doppler: Velocity | None) -> Velocity | None:
        if self._settings.motion in ("constant-velocity", "constant-acceleration"):
            return Velocity(*adjustment.estimate.of(keys.VELOCITY))
        return doppler
