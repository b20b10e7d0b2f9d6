"""The model of one epoch, as the tests revise it.

Outliers and slips are adapted for inside the factorisation. Other findings change the model
itself: a manoeuvre, louder noise, a satellite to leave out, an integer to release. Each `revise`
method makes one such test and says whether it changed the model, in which case the epoch is
solved again. Nothing here changes what the filter remembers or has learned.
"""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.cohort import stage
from surefix.engine.settings import Settings
from surefix.estimation.algebra.lookup import multiplicity
from surefix.estimation.dia import Adapted
from surefix.estimation.fit import Fit
from surefix.estimation.thresholds import chi2_critical, normal_critical
from surefix.estimation.window import Window
from surefix.filter import adaptation, ambiguities, motion, noise_level
from surefix.filter.adjustment import Adjustment
from surefix.filter.ambiguities import double_differences
from surefix.filter.equations import Equations, form
from surefix.filter.estimate import Estimate
from surefix.filter.filter import Filter
from surefix.gnss.keys import (
    TIME_TAG,
    band_of,
    has_common_ambiguity,
    is_phase,
    noise_group_key,
    satellite_of,
    system_of,
)
from surefix.gnss.time import GpsTime
from surefix.integrity.corrections import wrong_correction
from surefix.integrity.error_bar import Separation
from surefix.integrity.exclusion import Exclusion
from surefix.integrity.hypotheses import Hypotheses
from surefix.integrity.identification import Finding, identify
from surefix.integrity.slow_faults import Trends
from surefix.integrity.snapshot import MemorylessModel
from surefix.integrity.time_tags import check_timing
from surefix.kept import kept
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.messages import Adaptation
from surefix.stochastic import reflections
from surefix.stochastic.noise import Noise, NoiseLearner, Signals

_MOST_PHASE_NOISE_CYCLES = 0.2  # beyond this a phase says nothing of its integer
# Float ambiguities that miss their integers condemn the held set once they are this share of it,
# within these bounds.
_WRONG_FIX_SHARE, _WRONG_FIX_ARCS, _CERTAINLY_WRONG_ARCS = 0.25, 4, 9
_NEARLY_ALL = 1 - 1e-9  # so that rounding cannot leave the correlated part without variance
_MOST_EXCLUSIONS = 2  # changes of mind within one epoch
_SPARE_SATELLITES = 2  # the redundancy that must remain after a quarantine


class WorkingModel:
    def __init__(
        self,
        filter_: Filter,
        time: GpsTime,
        measurements: Measurements,
        exclusion: Exclusion | None,
        quarantined: Mask,
        settings: Settings,
    ) -> None:
        self.measurements, self._filter, self._settings = measurements, filter_, settings
        self._state, self.elapsed_s = filter_.prior_to(time, measurements)
        self.exclusion, self._time, self._exclusions_left = exclusion, time, _MOST_EXCLUSIONS
        self.hypotheses = Hypotheses.of(measurements, settings.height_aid_m is not None)
        self._quarantined = quarantined[measurements.sat]
        self.excluded: list[int] = []
        self._growth, self._atmosphere = np.ones(2), filter_.atmosphere
        self._found: list[Adaptation] = []
        self._long_by_m: Vector | None = None
        self._signals = _signals(measurements, filter_.noise)
        self._noise = self._learned_noise = filter_.noise.noise(self._signals)

    @stage
    def predict(self, velocity: Velocity | None) -> Equations:
        """The time update, and the observation equations of this epoch."""
        measurements, self._noise = self.measurements, self._revised_noise()
        shared = self._atmosphere.disturbances(measurements)
        return form(
            *(self._state, measurements, self._noise, shared, velocity),
            *(self._settings, self.elapsed_s, self._left_out()),
        )

    def adjustment(
        self, equations: Equations, adapted: Adapted, estimate: Estimate, window: Window | None
    ) -> Adjustment:
        return Adjustment(
            *(self.measurements, self._signals, self._noise, self._growth, self._atmosphere),
            *(equations, adapted, estimate),
            adaptations=self._found + adaptation.describe(adapted, equations, self.measurements),
            window=window,
            continued=len(self._state.information.keys) > 0,
            elapsed_s=self.elapsed_s,
        )

    @stage
    def separation(self, equations: Equations, adapted: Adapted, estimate: Estimate) -> Separation:
        return Separation(
            self.hypotheses, equations, adapted, estimate, self.measurements, self._settings
        )

    def _left_out(self) -> Mask:
        if self.exclusion:
            return self._quarantined | self.exclusion.rows(self.measurements)
        return self._quarantined

    def _revised_noise(self) -> Noise:
        noise = self._learned_noise
        if np.count_nonzero(self._growth != 1):
            # A rise may be over in the next epoch, so in this one all of it is white.
            growth = self._growth[1 * self.measurements.is_phase]
            risen_m2 = noise.white_m2 + noise.variance_m2 * (growth - 1) * _NEARLY_ALL
            white_m2 = np.where(growth > 1, risen_m2, noise.white_m2 * growth)
            noise = Noise(noise.variance_m2 * growth, white_m2, noise.time_s)
        if self._long_by_m is not None:
            noise = reflections.allowing_for(noise, self._long_by_m)
        return noise

    @property
    def among_reflections(self) -> bool:
        if self.measurements.has_phase or not self._settings.heavy_tails:
            return False
        return reflections.are_rife(self._signals, self._noise)

    def revise_for_reflections(self, estimate: Estimate) -> bool:
        """Weight down, once, the ranges that look too long."""
        if self._long_by_m is not None or not self.among_reflections:
            return False
        self._long_by_m = estimate.residual_m
        return True

    def revise_time_tag(self, fit: Fit, equations: Equations, *, may_retime: bool) -> bool:
        """After a step of the time tags, what was known of their error is void."""
        w = check_timing(fit, equations, self.measurements, may_retime=may_retime)
        if w is None or TIME_TAG not in self._state.processes.keys:
            return False
        self._state = self._state.without(np.array([TIME_TAG]))
        self._found.append(adaptation.finding("time_tag", w=w))
        return True

    def revise_motion(self, fit: Fit, equations: Equations) -> bool:
        """Is a wrong prediction of the motion likelier than a fault of a channel or satellite?

        The test of the predicted states is that of Tiberius (1998), 4.2.2.
        """
        state, settings = self._state, self._settings
        if state.anchor_m is None:
            return False
        states = motion.state_keys(settings.motion)
        signatures = equations.signatures(states)
        statistic, freedom = fit.joint_test(signatures[signatures.any(axis=1)])
        rate = settings.false_alarm_rate if settings.motion == "static" else settings.significance
        if not freedom or statistic <= chi2_critical(rate, freedom):
            return False
        rival = max(
            np.max(fit.row_tests().w ** 2), np.max(fit.tests(equations.satellite_signatures).w ** 2)
        )
        if statistic - (freedom - 1) < rival:
            return False
        self._state = replace(state, information=state.information.remove(states), anchor_m=None)
        self._found.append(adaptation.finding("manoeuvre", w=np.sqrt(statistic)))
        return True

    def revise_for_wide_step(self, fit: Fit, adapted: Adapted, equations: Equations) -> bool:
        """Does one fault of many satellites explain what took several faults of channels?"""
        measurements, rate = self.measurements, self._settings.false_alarm_rate
        removed = [fault.row for fault in adapted.faults if fault.row < len(measurements.channel)]
        statistic = fit.statistic - adapted.fit.statistic
        several = len({measurements.sat[row] for row in removed}) > 1
        if self.exclusion or not several or statistic < chi2_critical(rate, len(removed) + 3):
            return False
        model = MemorylessModel(equations, self.hypotheses, measurements.axes, fit.of)
        aids = self.hypotheses.rows - len(measurements.channel)
        snapshot = model.solve(~np.pad(equations.left_out, (0, aids)))
        finding = identify(snapshot, rate)
        # Slips are common, so against those the one fault must need fewer unknowns.
        unknowns = fit.redundancy - adapted.fit.redundancy - measurements.is_phase[removed].all()
        if finding is None or snapshot.freedom[finding.hypothesis] > unknowns:
            return False
        return finding.explains(rate) and self._revise_exclusion(finding)

    def revise_for_separation(self, separation: Separation) -> bool:
        if (
            (dispute := self.exclusion)
            and not dispute.resolved
            and separation.suspects(dispute.fault)
        ):
            self.exclusion = replace(dispute, seen=self._time)
        return self._revise_exclusion(separation.finding or separation.suspicion)

    def _revise_exclusion(self, finding: Finding | None) -> bool:
        """Leave out what a certain fault strikes, and keep it out while that is suspected."""
        before, left_out = self.exclusion, self._left_out()
        if finding is None or self.among_reflections:
            return False
        other_side = before and not before.resolved and not (finding.struck & left_out).any()
        if not finding.certain or not self._exclusions_left or (other_side and left_out.any()):
            self.exclusion = before and replace(before, seen=self._time)
            return False
        self.exclusion = Exclusion.of(finding, self.measurements, self._time, before)
        if before is None:
            self._found.append(adaptation.finding(finding.fault.name, w=np.sqrt(finding.evidence)))
            self._state = self._state.without(self._state.processes.keys)  # they took in the fault
        elif np.array_equal(left_out, self._left_out()):
            return False
        self._exclusions_left -= 1
        return True

    def revise_noise(self, fit: Fit, adapted: Adapted, equations: Equations) -> bool:
        """The noise or the turbulence has changed its level, or all the phases have slipped."""
        if self.exclusion and not len(self.exclusion.channels):
            return False  # a fault that cannot be left out explains the residuals
        settings, phases = self._settings, self.measurements.phases
        level = self._filter.noise.whole.factors[:2] * (self._growth == 1)
        change = noise_level.level_change(adapted, phases, level, settings.significance)
        if change[1] > 1:
            cycles = np.sqrt(self._noise.white_m2 * change[1]) / self.measurements.wavelength_m
            if np.median(cycles[phases]) > _MOST_PHASE_NOISE_CYCLES:
                self._found.append(adaptation.finding("slip"))
                self._end_arcs(np.ones(len(self._state.arcs.held), dtype=bool))
                return True
        if not np.count_nonzero(change != 1) or not (settings.adaptive and settings.heavy_tails):
            return False
        if change[1] > 1 and self._atmosphere is self._filter.atmosphere:
            growth = noise_level.turbulence_growth(fit, equations, self.measurements)
            if growth > 1:
                self._atmosphere = self._atmosphere.more_turbulent(growth)
                return True
        if change.min() < 1:
            self._state = noise_level.without_noise_states(self._state)
        self._growth = self._growth * change
        return True

    def revise_corrections(self, fit: Fit, adapted: Adapted, equations: Equations) -> bool:
        rate = self._settings.false_alarm_rate
        found = wrong_correction(fit, adapted, equations, self.measurements, rate)
        return found is not None and self._exclude("correction", *found)

    def revise_slow_faults(self, trends: Trends, estimate: Estimate, equations: Equations) -> bool:
        sat = trends.faulty_sat
        if sat is not None and self._exclude(trends.kind, sat, None, trends.w):
            return True
        return self._release_integers(estimate, equations.variance_m2)

    def _exclude(self, kind: str, sat: int, size_m: float | None, w: float) -> bool:
        """Leave out a satellite that a test has identified, if it can be spared."""
        sats = np.unique(self.measurements.sat[~self._left_out()])
        sats = sats[sats != sat]
        if len(sats) < 3 + len(np.unique(system_of(sats))) + _SPARE_SATELLITES:
            return False
        self._found.append(adaptation.finding(kind, sat, size_m=size_m, w=w))
        self.excluded.append(sat)
        self._quarantined = self._quarantined | (self.measurements.sat == sat)
        if not self.measurements.has_phase:
            self._state = self._state.emptied()  # the slow states have been taking in the fault
        return True

    def _release_integers(self, estimate: Estimate, variance_m2: Vector) -> bool:
        """Test the held integers again: by the new ambiguities, and by their own phases."""
        measurements, arcs_before = self.measurements, self._state.arcs
        phases = measurements.phases
        groups = measurements.group[phases]
        held = estimate.arcs.held[: len(groups)] & measurements.is_integer[phases]
        if not (count := double_differences(groups[held])):
            return False
        off = (estimate.misfits | (estimate.arcs.streak < 0))[: len(held)]
        if np.count_nonzero(off):
            # GLONASS has no say: between unlike receivers it can miss its integers for good.
            # Nor has a system with no integers in the set. It is likelier to be the faulty side.
            systems = system_of(measurements.sat[phases])
            off &= ~has_common_ambiguity(groups)
            off &= np.isin(systems, systems[held][multiplicity(groups[held]) > 1])
        enough = max(_WRONG_FIX_ARCS, min(_WRONG_FIX_SHARE * count, _CERTAINLY_WRONG_ARCS))
        if np.count_nonzero(off) >= enough:
            self._found.append(adaptation.finding("wrong_fix"))
            self._state = self._state.emptied()
            return True
        row, w = estimate.worst_phase(held, variance_m2)
        if abs(w) <= normal_critical(self._settings.false_alarm_rate):
            return False
        if not (ended := arcs_before.channel == measurements.channel[row]).any():
            return False
        size_m = estimate.residual_m[row]
        self._found.append(
            adaptation.finding("drift", measurements.sat[row], measurements.signal[row], size_m, w)
        )
        self._end_arcs(ended)
        return True

    def _end_arcs(self, ended: Mask) -> None:
        state = self._state
        information, left = ambiguities.end(state.information, state.arcs, ended)
        self._state = replace(state, information=information, arcs=left)


def _signals(measured: Measurements, learner: NoiseLearner) -> Signals:
    group = _noise_groups(measured.channel, measured.signal)
    length_m = 0.0 if measured.baseline_m is None else math.hypot(*measured.baseline_m.tolist())
    return learner.signals(group, measured.elevation_rad, measured.cn0_dbhz, length_m)


@kept
def _noise_groups(channel: Ints, signal: Ints) -> Ints:
    return noise_group_key(system_of(satellite_of(channel)), band_of(signal), is_phase(channel))
