"""One epoch's detection, identification and adaptation, until the model and the data agree.

Outliers and slips are adapted for inside the factorisation. Some findings change the model
itself: a manoeuvre, louder noise, a satellite to leave out, an integer to take back. The epoch
is then formed again. Nothing here changes what the filter remembers or has learned.
"""

from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.engine.settings import Settings
from surefix.estimation.dia import Adapted, adapt
from surefix.estimation.fit import Fit, update
from surefix.estimation.thresholds import BMethod, chi2_critical, normal_critical
from surefix.filter import adaptation, ambiguities, motion
from surefix.filter.atmosphere import Atmosphere
from surefix.filter.equations import Equations, Memory, form
from surefix.filter.estimate import Estimate, estimate
from surefix.gnss.keys import band_of, noise_group_key, satellite_of, system_of
from surefix.integrity.slow_faults import SlowFaults, Trends
from surefix.integrity.time_tags import check_timing
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.messages import Adaptation
from surefix.stochastic import reflections
from surefix.stochastic.noise import Noise, NoiseLearner, Signals

_MOST_REMEDIES = 8
_MOST_PHASE_NOISE_CYCLES = 0.2  # beyond this a phase says nothing of its integer
# Float ambiguities that miss their integers condemn the held set once they are this share of it,
# within these bounds.
_WRONG_FIX_SHARE, _WRONG_FIX_ARCS, _CERTAINLY_WRONG_ARCS = 0.25, 4, 9
_SPARE_SATELLITES = 2  # the redundancy that must remain after a quarantine


@dataclass(frozen=True, slots=True)
class Models:
    """What the filter has learned."""

    noise: NoiseLearner
    atmosphere: Atmosphere
    slow_faults: SlowFaults


@dataclass(frozen=True, slots=True)
class Outcome:
    rows: Measurements
    signals: Signals
    noise: Noise
    equations: Equations
    adapted: Adapted
    estimate: Estimate
    trends: Trends | None
    adaptations: list[Adaptation]
    growth: Vector
    """Of the variance of code and of phase."""
    expelled: list[int]
    continued: bool
    """The trail, if one is kept, leads back to the epoch before."""
    elapsed_s: float


class Trial:
    def __init__(
        self,
        memory: Memory,
        rows: Measurements,
        models: Models,
        settings: Settings,
        elapsed_s: float,
    ) -> None:
        self._memory, self._rows, self._models, self._settings = memory, rows, models, settings
        self._elapsed_s = elapsed_s
        self._growth = np.ones(2)
        self._found: list[Adaptation] = []
        self._expelled: list[int] = []
        self._long_by_m: Vector | None = None

    def run(self, velocity: Velocity | None, check_clock: bool) -> Outcome:
        """Raises Underdetermined when there is no position, and Mistimed at a clock step."""
        settings, models, elapsed_s = self._settings, self._models, self._elapsed_s
        critical = BMethod(settings.significance, settings.power).slippage_critical
        remedies = 0
        while True:
            rows, may_retry = self._rows, remedies < _MOST_REMEDIES
            remedies += 1
            signals, noise = self._noise()
            shared = models.atmosphere.disturbances(rows)
            equations = form(self._memory, rows, noise, shared, velocity, settings, elapsed_s)
            fit = update(equations.prior, equations.design, equations.observed, equations.narrow)
            if check_clock and remedies == 1:
                check_timing(fit, equations, rows)
            if may_retry and self._manoeuvre(fit, equations):
                continue
            adapted = adapt(fit, critical, (fit.redundancy + 1) // 2, equations.bundles, rows.group)
            if may_retry and self._crowd(adapted, noise):
                continue
            information, now, found = adaptation.settle(adapted, equations, rows)
            result = estimate(adapted, information, now, equations, rows, settings)
            trends = None
            if self._reflected(signals, noise):
                # Nearly every satellite has a fault here, and the one that stands out may be the
                # one that is seen directly. So none is put in quarantine.
                if self._long_by_m is None:
                    self._long_by_m = result.residual_m
                    continue
            elif settings.slow_fault_tests:
                trends = models.slow_faults.test(adapted, result, equations, rows, elapsed_s)
                if may_retry and (
                    self._expel(trends) or self._take_back(result, equations.variance_m2)
                ):
                    continue
            return Outcome(
                *(rows, signals, noise, equations, adapted, result, trends),
                adaptations=self._found + found,
                growth=self._growth,
                expelled=self._expelled,
                continued=bool(self._memory.information.trail),
                elapsed_s=elapsed_s,
            )

    def _noise(self) -> tuple[Signals, Noise]:
        rows, learner = self._rows, self._models.noise
        phase = 1 * rows.phase
        group = noise_group_key(system_of(rows.sat), band_of(rows.signal), rows.phase)
        length_m = 0.0 if rows.baseline_m is None else float(np.linalg.norm(rows.baseline_m))
        signals = learner.signals(group, rows.elevation_rad, rows.cn0_dbhz, length_m)
        noise, growth = learner.noise(signals), self._growth[phase]
        noise = Noise(noise.variance_m2 * growth, noise.white_m2 * growth, noise.time_s)
        if self._long_by_m is not None:
            noise = reflections.allowing_for(noise, self._long_by_m)
        return signals, noise

    def _reflected(self, signals: Signals, noise: Noise) -> bool:
        if self._rows.phase[-1] or not self._settings.heavy_tails:
            return False
        return reflections.are_rife(signals, noise)

    def _manoeuvre(self, fit: Fit, equations: Equations) -> bool:
        """Is a wrong prediction of the motion likelier than a fault of a channel or satellite?"""
        memory, settings = self._memory, self._settings
        if memory.anchor_m is None:
            return False
        states = motion.state_keys(settings.motion)
        signatures = equations.design[:, equations.prior.index(states)].T
        statistic, freedom = fit.joint_test(signatures[signatures.any(axis=1)])
        rate = settings.false_alarm_rate if settings.motion == "static" else settings.significance
        if not freedom or statistic <= chi2_critical(rate, freedom):
            return False
        rival = max(np.max(fit.row_tests().w ** 2), np.max(fit.tests(equations.bundles).w ** 2))
        if statistic - (freedom - 1) < rival:
            return False
        self._memory = replace(memory, information=memory.information.remove(states), anchor_m=None)
        self._found.append(adaptation.adaptation("manoeuvre", w=np.sqrt(statistic)))
        return True

    def _crowd(self, adapted: Adapted, noise: Noise) -> bool:
        """Too many faults to be faults: the noise has grown, or all the phases have slipped."""
        phase = self._rows.phase
        growth = adaptation.noise_growth(adapted, phase, self._settings.significance)
        if growth[1] > 1:
            cycles = np.sqrt(noise.white_m2 * growth[1]) / self._rows.wavelength_m
            if np.median(cycles[phase]) > _MOST_PHASE_NOISE_CYCLES:
                self._found.append(adaptation.adaptation("slip"))
                self._end_arcs(np.ones(len(self._memory.arcs.held), dtype=bool))
                return True
        if growth.max() == 1 or not (self._settings.adaptive and self._settings.heavy_tails):
            return False
        self._growth = self._growth * growth
        return True

    def _expel(self, trends: Trends) -> bool:
        """Leave out the satellite that a global test has identified, if it can be spared."""
        if trends.culprit is None:
            return False
        others = self._rows.sat != trends.culprit
        sats = np.unique(self._rows.sat[others])
        if len(sats) < 3 + len(np.unique(system_of(sats))) + _SPARE_SATELLITES:
            return False
        self._found.append(adaptation.adaptation(trends.kind, trends.culprit, w=trends.w))
        self._expelled.append(trends.culprit)
        self._rows = self._rows.take(others)
        self._end_arcs(satellite_of(self._memory.arcs.channel) == trends.culprit)
        if not self._rows.phase.any():
            self._memory = self._memory.emptied()  # the slow states have been taking in the fault
        return True

    def _take_back(self, found: Estimate, variance_m2: Vector) -> bool:
        """Test the held integers again: by the new ambiguities, and by their own phases."""
        rows, arcs_before = self._rows, self._memory.arcs
        phases = rows.phase.nonzero()[0]
        held = found.arcs.held[: len(phases)] & rows.whole[phases]
        count = np.count_nonzero(held) - len(set(rows.group[phases[held]].tolist()))
        if count == 0:
            return False
        doubts = np.count_nonzero(found.arcs.streak[: len(phases)] < 0)
        doubts += len(found.resolution.misfits) if found.resolution else 0
        if doubts >= max(_WRONG_FIX_ARCS, min(_WRONG_FIX_SHARE * count, _CERTAINLY_WRONG_ARCS)):
            self._found.append(adaptation.adaptation("wrong_fix"))
            self._memory = self._memory.emptied()
            return True
        left_m2 = (variance_m2 - found.explained_m2)[phases]
        tested = held & found.kept[phases] & (left_m2 > 0.05 * variance_m2[phases])
        w = found.residual_m[phases] * tested / np.sqrt(np.abs(left_m2) + 1e-30)
        worst = int(np.argmax(np.abs(w)))
        row = phases[worst]
        ended = arcs_before.channel == rows.channel[row]
        if abs(w[worst]) <= normal_critical(self._settings.false_alarm_rate) or not ended.any():
            return False
        size_m = found.residual_m[row]
        self._found.append(
            adaptation.adaptation("drift", rows.sat[row], rows.signal[row], size_m, w[worst])
        )
        self._end_arcs(ended)
        return True

    def _end_arcs(self, ended: Mask) -> None:
        memory = self._memory
        information, left = ambiguities.end(memory.information, memory.arcs, ended)
        self._memory = replace(memory, information=information, arcs=left)
