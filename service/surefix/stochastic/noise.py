"""The noise of code and phase: white plus time-correlated, learned from the residuals.

Three things are learned, each for every system, band and observation type: the whole variance,
the variance of the change from one epoch to the next, and the correlation time. The first comes
from residuals that still hold the correlated part, so it cannot shrink because they look quiet
(Roberts 1993, table 7.5). The other two split it.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.algebra.lookup import distinct
from surefix.frozen import frozen
from surefix.gnss.keys import NOISE_GROUPS, noise_group_parts
from surefix.stochastic.components import Components
from surefix.stochastic.variogram import Variogram
from surefix.stochastic.weighting import CODE_SIGMA_M, PHASE_SIGMA_M, sigma_shape

ELEVATION_EDGES_DEG = np.array([15.0, 20.0, 30.0, 45.0, 60.0])
ELEVATIONS_DEG = np.array([12.5, 17.5, 25.0, 37.5, 52.5, 75.0, 90.0])
_CN0_EDGES_DBHZ = np.array([25.0, 30.0, 34.0, 38.0, 42.0, 46.0, np.inf])  # NaN sorts last
_PHASE = noise_group_parts(np.arange(NOISE_GROUPS))[2]
_BANDS = len(ELEVATION_EDGES_DEG) + 1
_STRENGTHS = len(_CN0_EDGES_DBHZ) + 1
# The cells of the four families: observation type, group, elevation and C/N0.
_GROUP, _ELEVATION = 2, 2 + NOISE_GROUPS
_CN0 = _ELEVATION + 2 * _BANDS
CELLS = _CN0 + 2 * _STRENGTHS
_FIRST_CELLS = np.array(  # of each family, by group
    [
        _PHASE,
        _GROUP + np.arange(NOISE_GROUPS),
        _ELEVATION + _BANDS * _PHASE,
        _CN0 + _STRENGTHS * _PHASE,
    ]
)

# The overall level may be far from the prior; the differences within it seldom are.
_PRIOR_SAMPLES = np.where(np.arange(CELLS) < _GROUP, 4.0, 25.0)
# Cheap receivers are many times noisier than the prior, and to believe that late costs wrong fixes.
_RISE_SAMPLES = np.where(np.arange(CELLS) < _GROUP, 0.5, _PRIOR_SAMPLES)
_PRIOR_WHITE_SHARE = 0.6
_PRIOR_TIME_S = 60.0
_LEVEL_SAMPLES = 300.0  # the overall level remembers this many: its sigma is then good to 4%
_LEVEL_MEMORY_S = (20.0, 1200.0)
_SHAPE_MEMORY_S = 3600.0
_SETTLING_S, _SETTLING_EPOCHS = 60.0, 10
_JUMP_SAMPLES, _EPOCH_SAMPLES = 60.0, 15.0  # the weight of a new level, and of one epoch alone
_REFIT_S = 5.0
_LEAST_REDUNDANCY = 0.1
_WHOLE, _WHITE, _TIME, _STEP_PRIOR, _STEP_SHARE = range(5)  # the rows of a model


@frozen
class Signals:
    """An epoch's rows, as the noise model sees them."""

    group: Ints
    cells: Ints
    prior_m2: Vector
    cn0_dbhz: Vector

    def take(self, rows: Ints) -> "Signals":
        cells = self.cells.take(rows, 1)
        return Signals(self.group[rows], cells, self.prior_m2[rows], self.cn0_dbhz[rows])


@frozen
class Noise:
    variance_m2: Vector
    white_m2: Vector
    time_s: Vector
    """Of the part that is not white."""


class NoiseLearner:
    def __init__(self, weighting: str, receivers: int) -> None:
        self.weighting = weighting
        self.interval_s = 1.0
        self.whole = Components(CELLS, _PRIOR_SAMPLES, _RISE_SAMPLES)
        self.step = Components(CELLS, _PRIOR_SAMPLES, _RISE_SAMPLES)
        self.sigma_m = np.where(_PHASE, PHASE_SIGMA_M, CODE_SIGMA_M) * np.sqrt(receivers)
        self.white_share = np.full(NOISE_GROUPS, _PRIOR_WHITE_SHARE)
        self.prior_time_s = np.full(NOISE_GROUPS, _PRIOR_TIME_S)
        self.time_s = self.prior_time_s.copy()
        self.curves_m: dict[int, Matrix] = {}
        """A calibration's elevations and sigmas by group. They replace the a-priori model."""
        self.usual_cn0_dbhz = np.full((NOISE_GROUPS, _BANDS), np.nan)
        self._variogram = Variogram(NOISE_GROUPS)
        self._age_s = self._unfitted_s = 0.0
        self._whole_memory_s, self._step_memory_s = np.full((2, CELLS), _SHAPE_MEMORY_S)

    def signals(
        self, group: Ints, elevation_rad: Vector, cn0_dbhz: Vector, baseline_m: float = 0.0
    ) -> Signals:
        cells, degrees = _FIRST_CELLS.take(group, 1), np.degrees(elevation_rad)
        cells[2] += ELEVATION_EDGES_DEG.searchsorted(degrees)
        cells[3] += _CN0_EDGES_DBHZ.searchsorted(cn0_dbhz)
        shape = sigma_shape(self.weighting, elevation_rad, cn0_dbhz, baseline_m)
        sigma_m = self.sigma_m[group] * shape
        for calibrated, curve in self.curves_m.items():
            rows = group == calibrated
            sigma_m[rows] = np.interp(degrees[rows], curve[0], curve[1])
        return Signals(group, cells, sigma_m**2, cn0_dbhz)

    def noise(self, signals: Signals) -> Noise:
        model = self._model(signals)
        return Noise(model[_WHOLE], model[_WHITE], model[_TIME])

    @property
    def settled(self) -> bool:
        """It has seen enough that a rise in the noise is a change, and not a late discovery."""
        return self._age_s > _SETTLING_S and self._age_s > _SETTLING_EPOCHS * self.interval_s

    def resume(self) -> None:
        """Its factors were restored, and are no first guesses."""
        self._age_s = _SHAPE_MEMORY_S

    def scale(self, phase: bool, ratio: float) -> None:
        """All of code or of phase has at once become this much noisier, in variance.

        A rise shows only in the changes of phase, so its whole variance grows by just as much as
        theirs. Float ambiguities would hide any more, and every jolt would ratchet it up.
        """
        if phase and ratio > 1:
            share = self.step.factors[1] / self.whole.factors[1]
            self.step.scale(1, ratio, _EPOCH_SAMPLES)
            self.whole.scale(1, 1 + (ratio - 1) * min(share, 1.0), _JUMP_SAMPLES)
        else:
            self.step.scale(int(phase), ratio, _JUMP_SAMPLES)
            self.whole.scale(int(phase), ratio, _JUMP_SAMPLES)

    def learn(self, channels: Ints, signals: Signals, residuals: Matrix, elapsed_s: float) -> None:
        """Take in an epoch's residuals, with white and correlated noise both still in them.

        `residuals` holds them in metres, their redundancy numbers, and those of their changes.
        A channel must get a new key, or miss an epoch, when its ambiguity starts anew.
        """
        model, time_s = self._model(signals), self.time_s[signals.group]
        rows = np.array([residuals[0], residuals[2], model[_WHOLE], model[_STEP_SHARE]])
        changes_m = self._variogram.add(channels, signals.group, rows, elapsed_s, self.interval_s)
        of_step, of_whole = np.zeros((3, len(channels))), np.zeros((3, len(channels)))
        renewal = self.interval_s / time_s
        _samples(residuals, changes_m, model, signals.prior_m2, renewal, of_step, of_whole)
        self.step.learn(signals.cells, of_step[0], of_step[1], of_step[2])
        self.whole.learn(signals.cells, of_whole[0], of_whole[1], of_whole[2])
        self._age_s += elapsed_s
        self._unfitted_s += elapsed_s
        if self._unfitted_s >= min(_REFIT_S, self._age_s / 4):
            self._refit(signals, residuals[1] * of_whole[2], residuals[2])

    def _model(self, signals: Signals) -> Matrix:
        _model(
            signals.group,
            signals.cells,
            signals.prior_m2,
            self.whole.factors,
            self.step.factors,
            self.step.samples,
            self.white_share,
            self.prior_time_s,
            self.time_s,
            float(self.interval_s),
            model := np.empty((5, len(signals.group))),
        )
        return model

    def _refit(self, signals: Signals, whole_samples: Vector, step_samples: Vector) -> None:
        """The slow work: forgetting, and the correlation times."""
        elapsed_s, self._unfitted_s = self._unfitted_s, 0.0
        phase = signals.cells[0]
        youth = np.exp(-2 * elapsed_s / max(self._age_s, 1e-3))  # the first guesses fade fastest
        for components, memory_s, samples in (
            (self.whole, self._whole_memory_s, whole_samples),
            (self.step, self._step_memory_s, step_samples),
        ):
            rate_hz = np.bincount(phase, samples, 2) / self.interval_s
            memory_s[:2] = (_LEVEL_SAMPLES / (rate_hz + 1e-9)).clip(*_LEVEL_MEMORY_S)
            kept = np.exp(-min(elapsed_s, 2 * max(_REFIT_S, self.interval_s)) / memory_s)
            sums_kept = kept.copy()
            sums_kept[:_GROUP] = np.minimum(kept[:_GROUP], youth)
            components.fade(sums_kept, kept)
        self._variogram.fade(min(np.exp(-elapsed_s / _SHAPE_MEMORY_S), np.sqrt(youth)))
        for kind in (0, 1):
            groups = distinct(signals.group[phase == kind])
            if len(groups):
                prior_s = self.prior_time_s[groups]
                self.time_s[groups] = self._variogram.times_s(groups, prior_s, self.interval_s)
        cell = signals.group, (signals.cells[2] - _ELEVATION) % _BANDS
        usual = self.usual_cn0_dbhz[cell]
        self.usual_cn0_dbhz[cell] = np.where(
            np.isnan(usual), signals.cn0_dbhz, 0.9 * usual + 0.1 * signals.cn0_dbhz
        )


@compiled
def _model(
    group: Ints,
    cells: Ints,
    prior_m2: Vector,
    whole_factors: Vector,
    step_factors: Vector,
    step_samples: Vector,
    white_share: Vector,
    prior_time_s: Vector,
    time_s: Vector,
    interval_s: float,
    model: Matrix,
) -> None:
    """Each row's noise. The factors and samples are by cell, and the shares and times by group."""
    for row in range(len(group)):
        own, whole_factor, step_factor = group[row], 1.0, 1.0
        for family in range(len(cells)):
            whole_factor *= whole_factors[cells[family, row]]
            step_factor *= step_factors[cells[family, row]]
        lasting = (1 - white_share[own]) * math.exp(-interval_s / prior_time_s[own])
        step_prior = prior_m2[row] * (1 - lasting)
        # Until changes have been seen, the step follows the whole.
        step = step_prior * (step_factor if step_samples[cells[0, row]] > 0 else whole_factor)
        whole = max(prior_m2[row] * whole_factor, 1.02 * step)
        # step = white + (whole - white) * (1 - alike), with at least a tenth of it white.
        alike = max(math.exp(-interval_s / time_s[own]), 1e-9)
        white = max(whole - (whole - step) / alike, 0.1 * step)
        model[_WHOLE, row], model[_WHITE, row], model[_STEP_PRIOR, row] = whole, white, step_prior
        model[_TIME, row] = -interval_s / math.log((whole - step) / (whole - white))
        model[_STEP_SHARE, row] = step / whole


@compiled
def _samples(
    residuals: Matrix,
    changes_m: Vector,
    model: Matrix,
    prior_m2: Vector,
    renewal: Vector,
    of_step: Matrix,
    of_whole: Matrix,
) -> None:
    """For the step and for the whole: each row's square over its prior, redundancy and novelty."""
    for row in range(len(changes_m)):
        value_m, share, step_share = residuals[0, row], residuals[1, row], residuals[2, row]
        of_step[2, row] = of_whole[2, row] = 1.0
        if not math.isnan(changes_m[row]):
            of_whole[2, row] = max(min(renewal[row], 1.0), model[_STEP_SHARE, row] ** 4)
            if step_share > _LEAST_REDUNDANCY:
                of_step[0, row] = changes_m[row] ** 2 / 2 / model[_STEP_PRIOR, row]
                of_step[1, row] = step_share
        if share > _LEAST_REDUNDANCY:
            of_whole[0, row], of_whole[1, row] = value_m**2 / prior_m2[row], share
