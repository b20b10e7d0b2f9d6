"""One mode's filter: what it remembers from epoch to epoch, and what it learns."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine.epoch import Models, Outcome, Trial
from surefix.engine.settings import Mode, Settings
from surefix.estimation.fit import update
from surefix.estimation.lookup import lookup
from surefix.estimation.srif import Information
from surefix.estimation.window import Window
from surefix.filter.ambiguities import hold, pass_datum
from surefix.filter.atmosphere import Atmosphere
from surefix.filter.equations import Memory
from surefix.filter.learning import learn_atmosphere, learn_noise
from surefix.gnss import keys
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.time import GpsTime
from surefix.integrity.slow_faults import SlowFaults
from surefix.measurement.differencing import Measurements
from surefix.measurement.doppler import Velocity
from surefix.messages import NoiseModel
from surefix.stochastic import profile
from surefix.stochastic.components import Components
from surefix.stochastic.noise import NoiseLearner

LONGEST_GAP_S = 600.0
"""After this long without an epoch nothing but the learned noise is carried over."""
_GROSS_GROWTH = 100.0  # in variance
_LASTING_EPOCHS = 3
_CALM_TESTS = 6
_SURE_INTEGERS = 6  # with which the position no longer rests on the float states
_UNDERRATED = 1.7  # in variance
_INTERVALS = 5  # the epoch interval is the median of so many


class Filter:
    def __init__(self, mode: Mode, settings: Settings) -> None:
        self.mode, self._settings = mode, settings
        receivers = 2 if mode in ("rtk", "dgnss") else 1
        self.models = Models(
            NoiseLearner(settings.weighting, receivers),
            Atmosphere(precise=mode == "ppp", modelled=settings.atmosphere),
            SlowFaults(settings.false_alarm_rate),
        )
        self._memory = Memory()
        self._least_level = np.full(2, np.inf)
        self._bursts = 0
        self._inherited = False
        self.time: GpsTime | None = None
        self._intervals_s: list[float] = []
        self._issues: Ints = np.full(SAT_LIMIT, -1)

    def reset(self) -> None:
        """Forget the states. The learned noise stays."""
        self._memory = self._memory.emptied()
        self.models.slow_faults.window = Window()
        self._least_level = np.full(2, np.inf)

    def begin_at(self, time: GpsTime, position_m: Vector, cov_m2: Matrix) -> None:
        """Take over the position of a receiver at rest from another mode's filter."""
        self.reset()
        whiten = np.linalg.inv(np.linalg.cholesky(cov_m2))
        known = update(Information().add(keys.POSITION), whiten, np.zeros(3)).information
        self._memory, self.time = Memory(known, anchor_m=position_m), time
        self._inherited = True

    def keep_trail(self) -> None:
        self._memory = Memory(Information(trail=()))

    def attempt(
        self,
        time: GpsTime,
        rows: Measurements,
        velocity: Velocity | None,
        *,
        check_clock: bool = False,
    ) -> Outcome:
        """Solve an epoch and change nothing, so that it can be tried again from a better place."""
        elapsed_s = time - self.time if self.time else 0.0
        memory = self._memory if 0 < elapsed_s <= LONGEST_GAP_S else self._memory.emptied()
        if self.mode == "spp":
            memory = self._renewed(memory, rows)
        trial = Trial(memory, rows, self.models, self._settings, max(elapsed_s, 0.0))
        return trial.run(velocity, check_clock)

    def commit(self, time: GpsTime, outcome: Outcome) -> None:
        """Remember the epoch and learn from it, unless it is a burst of nonsense."""
        self._bursts = self._bursts + 1 if outcome.growth.max() > _GROSS_GROWTH else 0
        if 0 < self._bursts < _LASTING_EPOCHS:
            return
        found, equations, rows = outcome.estimate, outcome.equations, outcome.rows
        information = found.information
        if information.trail:
            information = replace(information, trail=())
        information, arcs = information.remove(equations.passing), found.arcs
        misfits = np.zeros(len(arcs.held), dtype=bool)
        if found.resolution and found.resolution.misfits:
            misfits = lookup(found.information.keys[found.resolution.misfits], arcs.keys) >= 0
        if found.resolution or arcs.streak.min(initial=0) < 0:
            information, arcs = hold(information, arcs, found.sure_integers, misfits)
            information, arcs = pass_datum(information, arcs, misfits)
        anchor_m = None if self._settings.motion == "kinematic" else equations.anchor_m
        self._memory = Memory(information, equations.advanced.processes, arcs, anchor_m)
        self.time = time
        self._issues[rows.sky.sats] = rows.sky.issue
        noise = self.models.noise
        if outcome.elapsed_s > 0:
            self._intervals_s = [*self._intervals_s[1 - _INTERVALS :], outcome.elapsed_s]
            noise.interval_s = sorted(self._intervals_s)[(len(self._intervals_s) - 1) // 2]
        for sat in outcome.expelled:
            self.models.slow_faults.quarantine(sat, time, noise.interval_s)
        if outcome.trends:
            self.models.slow_faults.commit(outcome.trends, outcome.elapsed_s)
        if self._settings.adaptive:
            learn_noise(noise, outcome)
            learn_atmosphere(self.models.atmosphere, outcome)
            self._notice_calm(outcome)
            if not noise.settled:
                self._distrust_start(outcome)

    def noise_model(self) -> NoiseModel:
        return profile.describe(self.models.noise, self.mode, self._atmosphere_parts())

    def load(self, model: NoiseModel) -> None:
        profile.restore(self.models.noise, self.mode, model, self._atmosphere_parts())

    def _atmosphere_parts(self) -> dict[str, Components]:
        atmosphere = self.models.atmosphere
        return {"atmosphere_size": atmosphere.size, "atmosphere_rate": atmosphere.rate}

    def _renewed(self, memory: Memory, rows: Measurements) -> Memory:
        """A new ephemeris has a new range error."""
        changed = keys.RANGE + rows.sky.sats[self._issues[rows.sky.sats] != rows.sky.issue]
        stale = changed[lookup(memory.processes.keys, changed) >= 0]
        if len(stale) == 0:
            return memory
        information = memory.information.remove(stale)
        return replace(memory, information=information, processes=memory.processes.without(stale))

    def _distrust_start(self, outcome: Outcome) -> None:
        """States built on a noise that has proved far too small are too sure of themselves."""
        noise, signals = self.models.noise, outcome.signals
        kind = signals.cells[0]
        count = np.bincount(kind, minlength=2) + 1e-9
        used, learned = (
            np.bincount(kind, np.log(variance_m2 / signals.prior_m2), 2) / count
            for variance_m2 in (outcome.noise.variance_m2, noise.noise(signals).variance_m2)
        )
        self._least_level = np.minimum(self._least_level, used)
        found = outcome.estimate
        floats = int(np.count_nonzero(found.resolved & ~found.arcs.held[: len(found.resolved)]))
        sure = np.count_nonzero(np.isfinite(found.sure_integers)) >= max(floats, _SURE_INTEGERS)
        if np.any(learned - self._least_level > np.log(_UNDERRATED)) and not (
            sure or self._inherited
        ):
            held = self._memory.arcs.take(self._memory.arcs.held)  # those allowed for a poor fit
            self.reset()
            self._memory = replace(self._memory, arcs=held)

    def _notice_calm(self, outcome: Outcome) -> None:
        """When a spell of gross noise ends, neither its level nor the states from it may linger."""
        noise, phase = self.models.noise, outcome.rows.phase
        for kind in (False, True):
            if noise.whole.factors[int(kind)] > _GROSS_GROWTH:
                w = outcome.adapted.tests.w[: len(phase)][phase == kind]
                if (count := np.count_nonzero(w)) >= _CALM_TESTS and w @ w < count / _GROSS_GROWTH:
                    noise.scale(kind, 1 / noise.whole.factors[int(kind)])
                    self.reset()
