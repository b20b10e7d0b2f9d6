"""The noise of code and phase: white plus time-correlated, learned from the residuals.

Three things are learned, each for every system, band and observation type: the whole variance,
the variance of the change from one epoch to the next, and the correlation time. The first comes
from residuals that still hold the correlated part, so it cannot shrink because they look quiet
(Roberts 1993, table 7.5). The other two split it.
"""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.lookup import distinct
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


@dataclass(frozen=True, slots=True)
class Signals:
    """An epoch's rows, as the noise model sees them."""

    group: Ints
    cells: Ints
    prior_m2: Vector
    cn0_dbhz: Vector

    def take(self, rows: Ints) -> "Signals":
        cells = self.cells.take(rows, 1)
        return Signals(self.group[rows], cells, self.prior_m2[rows], self.cn0_dbhz[rows])


@dataclass(frozen=True, slots=True)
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
        phase, degrees = _PHASE[group], np.degrees(elevation_rad)
        band = _ELEVATION + _BANDS * phase + ELEVATION_EDGES_DEG.searchsorted(degrees)
        strength = _CN0 + _STRENGTHS * phase + _CN0_EDGES_DBHZ.searchsorted(cn0_dbhz)
        shape = sigma_shape(self.weighting, elevation_rad, cn0_dbhz, baseline_m)
        sigma_m = self.sigma_m[group] * shape
        for calibrated, curve in self.curves_m.items():
            rows = group == calibrated
            sigma_m[rows] = np.interp(degrees[rows], curve[0], curve[1])
        return Signals(
            group, np.array([phase, _GROUP + group, band, strength]), sigma_m**2, cn0_dbhz
        )

    def noise(self, signals: Signals) -> Noise:
        whole, step, _ = self._variances_m2(signals)
        # step = white + (whole - white) * (1 - alike), with at least a tenth of it white.
        alike = np.maximum(np.exp(-self.interval_s / self.time_s), 1e-9)[signals.group]
        slow = whole - step
        white = np.maximum(whole - slow / alike, 0.1 * step)
        return Noise(whole, white, -self.interval_s / np.log(slow / (whole - white)))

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
        values_m, share, step_share = residuals
        whole, step, step_prior_m2 = self._variances_m2(signals)
        rows = np.array([values_m, step_share, whole, step / whole])
        changes_m = self._variogram.add(channels, signals.group, rows, elapsed_s, self.interval_s)
        stepped = np.isfinite(changes_m) & (step_share > _LEAST_REDUNDANCY)
        squares = np.where(stepped, changes_m**2 / 2 / step_prior_m2, 0.0)
        self.step.learn(signals.cells, squares, step_share * stepped, np.ones(len(squares)))
        renewal = np.minimum(self.interval_s / self.time_s[signals.group], 1.0)
        novelty = np.where(np.isnan(changes_m), 1.0, np.maximum(renewal, np.square(rows[3] ** 2)))
        checked = share > _LEAST_REDUNDANCY
        squares = values_m**2 / signals.prior_m2 * checked
        self.whole.learn(signals.cells, squares, share * checked, novelty)
        self._age_s += elapsed_s
        self._unfitted_s += elapsed_s
        if self._unfitted_s >= min(_REFIT_S, self._age_s / 4):
            self._refit(signals, share * novelty, step_share)

    def _variances_m2(self, signals: Signals) -> tuple[Vector, Vector, Vector]:
        """The whole variance, that of a step, and the prior of that."""
        step_share = 1 - (1 - self.white_share) * np.exp(-self.interval_s / self.prior_time_s)
        step_prior = signals.prior_m2 * step_share[signals.group]
        factor = self.whole.factor(signals.cells)
        # Until changes have been seen, the step follows the whole.
        seen = self.step.samples[signals.cells[0]] > 0
        step = step_prior * np.where(seen, self.step.factor(signals.cells), factor)
        return np.maximum(signals.prior_m2 * factor, 1.02 * step), step, step_prior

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
            memory_s[:2] = np.clip(_LEVEL_SAMPLES / (rate_hz + 1e-9), *_LEVEL_MEMORY_S)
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
