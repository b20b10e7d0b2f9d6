"""The covariance of a phase-only position, from errors that last as long as real ones do.

Least squares takes every phase as independent, and so claims a millimetre after an hour. Here the
adjustment's own gain carries four kinds of error into the position instead: multipath, measured
from the residuals; orbits and clocks; the troposphere; and the loading of the ground.
"""

import math

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.survey.site.phase_arcs import Phases
from surefix.survey.site.phase_batch import Adjustment

# These change too slowly to show in the residuals, so they are taken as known.
_ORBIT_TIME_S = 7200.0
_LOADING_ENU_M = np.array([0.003, 0.003, 0.010])  # ocean tide loading, as is typical of a coast
_LOADING_PERIOD_S = 12.42 * 3600  # that of M2
_CONSTANT_ENU_M = np.array([0.002, 0.002, 0.006])  # air pressure loading; the antenna's own pattern
_UNCALIBRATED_ENU_M = np.array([0.003, 0.003, 0.08])  # where a phase centre may be, above its base


def covariance_enu_m2(phases: Phases, fit: Adjustment, *, antenna_calibrated: bool) -> Matrix:
    scale, time_s = measured_noise(phases, fit)
    cov_m2 = fit.prior_cov_m2 + np.diag(_CONSTANT_ENU_M**2)
    cov_m2 += _gauss_markov_m2(phases, fit.gain * scale * phases.noise_m, time_s)
    cov_m2 += _gauss_markov_m2(phases, fit.gain * phases.accuracy_m, _ORBIT_TIME_S)
    angle = 2 * math.pi * phases.time_s / _LOADING_PERIOD_S
    for wave in (np.cos(angle), np.sin(angle)):
        effect_m = (fit.gain * wave) @ phases.direction * _LOADING_ENU_M
        cov_m2 += effect_m @ effect_m.T
    if not antenna_calibrated:
        cov_m2 += np.diag(_UNCALIBRATED_ENU_M**2)
    symmetric_m2: Matrix = (cov_m2 + cov_m2.T) / 2
    return symmetric_m2


def measured_noise(phases: Phases, fit: Adjustment) -> tuple[float, float]:
    """The residuals' scatter over the a-priori noise, and their correlation time in seconds.

    Satellites count as much as they do in the adjustment.
    """
    weight = 1 / np.hypot(phases.noise_m, phases.accuracy_m)
    score, expected = fit.residual_m * weight, phases.noise_m * weight
    freedom = max(fit.redundancy, 1) / len(phases)
    scale = math.sqrt(score @ score / (expected @ expected) / freedom)
    earlier, later = phases.successive()
    spread = (score[earlier] @ score[earlier] + score[later] @ score[later]) / 2
    correlation = score[earlier] @ score[later] / spread if spread else 0.0
    step_s = float(np.median(phases.time_s[later] - phases.time_s[earlier]))
    return scale, -step_s / math.log(min(max(correlation, 1e-9), 1 - 1e-9))


def _gauss_markov_m2(phases: Phases, effects_m: Matrix, time_s: float) -> Matrix:
    """The covariance that one first-order process for each satellite causes."""
    cov_m2 = np.zeros((3, 3))
    for sat in np.unique(phases.sat):
        own = phases.sat == sat
        cov_m2 += _along_time(effects_m[:, own].T, np.exp(-np.diff(phases.time_s[own]) / time_s))
    return cov_m2


def _along_time(effects_m: Matrix, decay: Vector) -> Matrix:
    """Sum of e(i) e(j)' times the correlation of i and j, by recursion and not as a square."""
    past_m = np.zeros_like(effects_m)
    for k, kept in enumerate(decay.tolist()):
        past_m[k + 1] = kept * (past_m[k] + effects_m[k])
    cross_m2 = effects_m.T @ past_m
    total_m2: Matrix = effects_m.T @ effects_m + cross_m2 + cross_m2.T
    return total_m2
