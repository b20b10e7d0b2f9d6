"""One mode's filter: what it remembers from epoch to epoch, and what it learns."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.settings import Mode, Settings
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.fit import update
from surefix.estimation.srif import Information
from surefix.estimation.window import Window
from surefix.filter import noise_level
from surefix.filter.adjustment import Adjustment
from surefix.filter.ambiguities import hold, pass_datum
from surefix.filter.atmosphere import Atmosphere
from surefix.filter.equations import Equations, FilterState
from surefix.filter.estimate import Estimate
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
_UNDERRATED = 1.3  # in variance; a smaller error is within that of the learning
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

    def shift(self, ecef_m: Vector) -> None:
        """The base's coordinates have changed by so much, and with them every position."""
        if self._state.anchor_m is not None:
            self._state = replace(self._state, anchor_m=self._state.anchor_m + ecef_m)

    def keep_trail(self) -> None:
        self._state = FilterState(Information(trail=()))

    def prior_to(self, time: GpsTime, measurements: Measurements) -> tuple[FilterState, float]:
        """What is still known of the last epoch's states, and the seconds since then."""
        elapsed_s = time - self.time if self.time else 0.0
        state = self._state if 0 < elapsed_s <= LONGEST_GAP_S else self._state.emptied()
        if self.mode == "spp":
            state = self._renewed(state, measurements)
        return state, max(elapsed_s, 0.0)

    def commit(self, time: GpsTime, adjustment: Adjustment, *, explained: bool) -> None:
        """Remember the epoch, and learn from it unless a suspected fault has `explained` it."""
        self.remember(time, adjustment.equations, adjustment.estimate)
        measurements = adjustment.measurements
        self._issues[measurements.sky.sats] = measurements.sky.issue
        noise = self.noise
        if adjustment.elapsed_s > 0:
            self._intervals_s = [*self._intervals_s[1 - _INTERVALS :], adjustment.elapsed_s]
            noise.interval_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) // 2]
        self.window = adjustment.window or self.window
        if self._settings.adaptive and not explained:
            learn_noise(noise, adjustment)
            self.atmosphere = adjustment.atmosphere
            learn_atmosphere(self.atmosphere, adjustment)
            if not noise.settled:
                self._follow_level(adjustment)

    def remember(self, time: GpsTime, equations: Equations, estimate: Estimate) -> None:
        information = estimate.information
        if information.trail:
            information = replace(information, trail=())
        arcs, spent = estimate.arcs, np.concatenate([equations.transient, estimate.outliers])
        if estimate.resolution or np.count_nonzero(arcs.streak < 0):
            misfits = estimate.misfits
            information, arcs = hold(information, arcs, estimate.sure_integers, misfits)
            information, arcs = pass_datum(information, arcs, misfits)
        anchor_m = None if self._settings.motion == "kinematic" else equations.anchor_m
        self._state = FilterState(information, equations.advanced.processes, arcs, anchor_m, spent)
        self.time = time

    def noise_model(self) -> NoiseModel:
        return profile.describe(self.noise, self.mode, self._atmosphere_parts())

    def load(self, model: NoiseModel) -> None:
        profile.restore(self.noise, self.mode, model, self._atmosphere_parts())

    def _atmosphere_parts(self) -> dict[str, Components]:
        atmosphere = self.atmosphere
        return {"atmosphere_size": atmosphere.size, "atmosphere_rate": atmosphere.rate}

    def _renewed(self, state: FilterState, measurements: Measurements) -> FilterState:
        """A new ephemeris has a new range error."""
        sky = measurements.sky
        changed = keys.RANGE + sky.sats[self._issues[sky.sats] != sky.issue]
        stale = changed[lookup(state.processes.keys, changed) >= 0]
        return state.without(stale) if len(stale) else state

    def _follow_level(self, adjustment: Adjustment) -> None:
        """Until the noise is known, a rise shows that the earlier epochs had too much weight."""
        signals = adjustment.signals
        kind = signals.cells[0]
        count = np.bincount(kind, minlength=2) + 1e-9
        used, learned = (
            np.exp(np.bincount(kind, np.log(variance_m2 / signals.prior_m2), 2) / count)
            for variance_m2 in (adjustment.noise.variance_m2, self.noise.noise(signals).variance_m2)
        )
        self._least_level = np.minimum(self._least_level, used)
        ratios = np.maximum(learned / self._least_level, 1.0)
        if ratios.max() > _UNDERRATED:
            self._state = noise_level.weakened(self._state, float(ratios.max()))
            self._least_level *= ratios
