"""One mode's filter: what it remembers from epoch to epoch, and what it learns."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.settings import Mode, Settings
from surefix.estimation.fit import update
from surefix.estimation.lookup import lookup
from surefix.estimation.srif import Information
from surefix.estimation.window import Window
from surefix.filter.adjustment import Adjustment
from surefix.filter.ambiguities import hold, pass_datum
from surefix.filter.atmosphere import Atmosphere
from surefix.filter.equations import FilterState
from surefix.filter.learning import learn_atmosphere, learn_noise
from surefix.gnss import keys
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.time import GpsTime
from surefix.measurement.differencing import Measurements
from surefix.messages import NoiseModel
from surefix.stochastic import profile
from surefix.stochastic.components import Components
from surefix.stochastic.noise import NoiseLearner

LONGEST_GAP_S = 600.0
"""After this long without an epoch nothing but the learned noise is carried over."""
_GROSS_GROWTH = 100.0  # in variance
_LASTING_EPOCHS = 3
_QUIET_TESTS = 6
_SURE_INTEGERS = 6  # with which the position no longer rests on the float states
_UNDERRATED = 1.7  # in variance
_INTERVALS = 5  # the epoch interval is the median of so many


class Filter:
    def __init__(self, mode: Mode, settings: Settings) -> None:
        self.mode, self._settings = mode, settings
        receivers = 2 if mode in ("rtk", "dgnss") else 1
        self.noise = NoiseLearner(settings.weighting, receivers)
        self.atmosphere = Atmosphere(precise=mode == "ppp", modelled=settings.atmosphere)
        self.window = Window()
        self._state = FilterState()
        self._least_level = np.full(2, np.inf)
        self._bursts = 0
        self._inherited = False
        self.time: GpsTime | None = None
        self._intervals_s: list[float] = []
        self._issues: Ints = np.full(SAT_LIMIT, -1)

    def reset(self) -> None:
        """Forget the states. The learned noise stays."""
        self._state = self._state.emptied()
        self.window = Window()
        self._least_level = np.full(2, np.inf)

    def begin_at(self, time: GpsTime, position_m: Vector, cov_m2: Matrix) -> None:
        """Take over the position of a receiver at rest from another mode's filter."""
        self.reset()
        whiten = np.linalg.inv(np.linalg.cholesky(cov_m2))
        known = update(Information().add(keys.POSITION), whiten, np.zeros(3)).information
        self._state, self.time = FilterState(known, anchor_m=position_m), time
        self._inherited = True

    def keep_trail(self) -> None:
        self._state = FilterState(Information(trail=()))

    def prior_to(self, time: GpsTime, measurements: Measurements) -> tuple[FilterState, float]:
        """What is still known of the last epoch's states, and the seconds since then."""
        elapsed_s = time - self.time if self.time else 0.0
        state = self._state if 0 < elapsed_s <= LONGEST_GAP_S else self._state.emptied()
        if self.mode == "spp":
            state = self._renewed(state, measurements)
        return state, max(elapsed_s, 0.0)

    def commit(self, time: GpsTime, adjustment: Adjustment) -> None:
        """Remember the epoch and learn from it, unless it is a short burst of gross noise."""
        self._bursts = self._bursts + 1 if adjustment.noise_growth.max() > _GROSS_GROWTH else 0
        if 0 < self._bursts < _LASTING_EPOCHS:
            return
        estimate, equations, measurements = (
            adjustment.estimate,
            adjustment.equations,
            adjustment.measurements,
        )
        information = estimate.information
        if information.trail:
            information = replace(information, trail=())
        information, arcs = information.remove(equations.transient), estimate.arcs
        misfits = np.zeros(len(arcs.held), dtype=bool)
        if estimate.resolution and estimate.resolution.misfits:
            misfits = lookup(estimate.information.keys[estimate.resolution.misfits], arcs.keys) >= 0
        if estimate.resolution or arcs.streak.min(initial=0) < 0:
            information, arcs = hold(information, arcs, estimate.sure_integers, misfits)
            information, arcs = pass_datum(information, arcs, misfits)
        anchor_m = None if self._settings.motion == "kinematic" else equations.anchor_m
        self._state = FilterState(information, equations.advanced.processes, arcs, anchor_m)
        self.time = time
        self._issues[measurements.sky.sats] = measurements.sky.issue
        noise = self.noise
        if adjustment.elapsed_s > 0:
            self._intervals_s = [*self._intervals_s[1 - _INTERVALS :], adjustment.elapsed_s]
            noise.interval_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) // 2]
        self.window = adjustment.window or self.window
        if self._settings.adaptive:
            learn_noise(noise, adjustment)
            learn_atmosphere(self.atmosphere, adjustment)
            self._rescale_noise(adjustment)
            if not noise.settled:
                self._restart_if_overconfident(adjustment)

    def noise_model(self) -> NoiseModel:
        return profile.describe(self.noise, self.mode, self._atmosphere_parts())

    def load(self, model: NoiseModel) -> None:
        profile.restore(self.noise, self.mode, model, self._atmosphere_parts())

    def _atmosphere_parts(self) -> dict[str, Components]:
        atmosphere = self.atmosphere
        return {"atmosphere_size": atmosphere.size, "atmosphere_rate": atmosphere.rate}

    def _renewed(self, state: FilterState, measurements: Measurements) -> FilterState:
        """A new ephemeris has a new range error."""
        changed = (
            keys.RANGE
            + measurements.sky.sats[self._issues[measurements.sky.sats] != measurements.sky.issue]
        )
        stale = changed[lookup(state.processes.keys, changed) >= 0]
        if len(stale) == 0:
            return state
        information = state.information.remove(stale)
        return replace(state, information=information, processes=state.processes.without(stale))

    def _restart_if_overconfident(self, adjustment: Adjustment) -> None:
        """States built on a noise that has proved far too small are too sure of themselves."""
        noise, signals = self.noise, adjustment.signals
        kind = signals.cells[0]
        count = np.bincount(kind, minlength=2) + 1e-9
        used, learned = (
            np.bincount(kind, np.log(variance_m2 / signals.prior_m2), 2) / count
            for variance_m2 in (adjustment.noise.variance_m2, noise.noise(signals).variance_m2)
        )
        self._least_level = np.minimum(self._least_level, used)
        estimate = adjustment.estimate
        floats = int(
            np.count_nonzero(estimate.resolved & ~estimate.arcs.held[: len(estimate.resolved)])
        )
        sure = np.count_nonzero(np.isfinite(estimate.sure_integers)) >= max(floats, _SURE_INTEGERS)
        if np.any(learned - self._least_level > np.log(_UNDERRATED)) and not (
            sure or self._inherited
        ):
            held = self._state.arcs.take(self._state.arcs.held)  # those allowed for a poor fit
            self.reset()
            self._state = replace(self._state, arcs=held)

    def _rescale_noise(self, adjustment: Adjustment) -> None:
        """When a spell of gross noise ends, neither its level nor the states from it may linger."""
        noise, phase = self.noise, adjustment.measurements.is_phase
        for kind in (False, True):
            if noise.whole.factors[int(kind)] > _GROSS_GROWTH:
                w = adjustment.adapted.tests.w[: len(phase)][phase == kind]
                if (count := np.count_nonzero(w)) >= _QUIET_TESTS and w @ w < count / _GROSS_GROWTH:
                    noise.scale(kind, 1 / noise.whole.factors[int(kind)])
                    self.reset()
