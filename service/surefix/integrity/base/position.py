"""Where a base's own codes put it, ever more tightly as their errors average out."""

import math
from statistics import median

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import chi2_critical, normal_critical
from surefix.filter.atmosphere import layer_patterns
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SIGNAL_LIMIT, system_of
from surefix.gnss.time import GpsTime
from surefix.integrity.base.ranges import Combination, Ranges, Shift, fit_shift
from surefix.kept import kept
from surefix.measurement.locate import locate
from surefix.measurement.range_model import RangeModel, Reduced, Site, joined
from surefix.stochastic.weighting import sigma_shape

_EVERY_S = 10.0
_MEMORY_S = 86_400.0
_LINEAR_M = 100.0
_LOWEST_RAD = math.radians(10.0)
_CODE_M = 0.4  # of a strong signal, multipath included
_UNMODELLED_IONOSPHERE = 0.5  # of the broadcast model's delay, for each satellite
_LEAST_IONOSPHERE_M = 4.0  # at the zenith, since many streams bring no model of it
_TROPOSPHERE_M = 0.15
# The three kinds of error: noise and multipath; each satellite's orbit, biases and ionosphere; and
# what all satellites share. Each has its correlation time, and a share that never averages out.
_TIMES_S, _LASTING = np.array([120.0, 3 * 3600.0, 6 * 3600.0]), np.array([0.02, 0.2, 1.0])
_FRAME_M = 0.3  # between the systems' broadcast frames, with the antenna's own offset


@frozen
class _Sample:
    position_m: Vector
    covs_m2: Matrix
    """(3, 3, 3): for each kind of error."""


class Position:
    """It owes nothing to the coordinates that the base gives, which can then be held against it."""

    def __init__(self, model: RangeModel, false_alarm_rate: float) -> None:
        self._model, self._rate = model, false_alarm_rate
        self.site_m: Vector | None = None
        self.cov_m2: Matrix = np.zeros((3, 3))
        self._covs_m2, self._weight, self._span_s = np.zeros((3, 3, 3)), 0.0, 0.0
        self._sampled: GpsTime | None = None

    @property
    def doubt_m(self) -> float:
        """The likely distance from `site_m` to the truth."""
        return math.sqrt(sum(self.cov_m2.diagonal().tolist()))

    def restart(self) -> None:
        """The antenna has moved, so what was averaged no longer holds."""
        self._weight, self._span_s, self._sampled = 0.0, 0.0, None

    def add(self, epochs: list[ObservationEpoch], *, at_once: bool = False) -> None:
        """The epochs share no system, and the newest is the last."""
        time = epochs[-1].time
        elapsed_s = abs(time - self._sampled) if self._sampled else 0.0
        if self._sampled and elapsed_s < _EVERY_S and not at_once:
            return
        if not (sample := self._sample(epochs)):
            self._sampled = time if self._weight else None
            return
        site_m = sample.position_m if self.site_m is None else self.site_m
        news = Shift(sample.position_m - site_m, sample.covs_m2.sum(axis=0) + self.cov_m2)
        if news.statistic() > chi2_critical(self._rate, 3):
            self.restart()
        self._span_s = min(self._span_s + min(elapsed_s, _TIMES_S[0]), _MEMORY_S) * bool(
            self._weight
        )
        weight = 1 / float(sample.covs_m2.sum(axis=0).trace())
        self._weight = self._weight * math.exp(-elapsed_s / _MEMORY_S) + weight
        share, self._sampled = weight / self._weight, time
        self.site_m = site_m + share * news.ecef_m
        self._covs_m2 = self._covs_m2 + share * (sample.covs_m2 - self._covs_m2)
        left = _LASTING + (1 - _LASTING) / (1 + self._span_s / (2 * _TIMES_S))
        self.cov_m2 = self._covs_m2.T @ left + _FRAME_M**2 * np.eye(3)

    def offset(self, antenna_m: Vector) -> Shift | None:
        """From where the signals put the antenna to `antenna_m`, if that is significant."""
        if self.site_m is None:
            return None
        return _significant(self.cov_m2, antenna_m, self.site_m, self._rate)

    def least_m(self, offset: Shift) -> float:
        """The length that the true offset exceeds beyond doubt."""
        along = offset.ecef_m / offset.size_m
        sigma_m = math.sqrt(along @ offset.cov_m2 @ along)
        return offset.size_m - normal_critical(2 * self._rate) * sigma_m

    def _sample(self, epochs: list[ObservationEpoch]) -> _Sample | None:
        model, newest = self._model, epochs[-1]
        selection = model.select(newest.time, np.concatenate([epoch.sat for epoch in epochs]))

        def from_site(site_m: Vector) -> _Sample | None:
            parts = [
                model.reduce(epoch, selection, Site(site_m), ionosphere=True, tides=False)
                for epoch in epochs
            ]
            sample = _fix(joined(parts), site_m, self._rate)
            return sample if sample and math.dist(sample.position_m, site_m) < _LINEAR_M else None

        if len(selection.sat) < 4:
            return None
        if self.site_m is not None and (sample := from_site(self.site_m)):
            return sample
        rough = locate(model, newest, selection)
        return from_site(rough.position_m) if rough else None


@kept
def _significant(cov_m2: Matrix, antenna_m: Vector, site_m: Vector, rate: float) -> Shift | None:
    offset = Shift(antenna_m - site_m, cov_m2.copy())
    return offset if offset.statistic() > chi2_critical(rate, 3) else None


def misplacement(distance_m: float) -> str:
    return f"the base's coordinates are {distance_m:.0f} m from where its signals put it"


def _fix(sky: Reduced, site_m: Vector, rate: float) -> _Sample | None:
    rows = np.isfinite(sky.code_m) & (sky.elevation_rad[sky.sat_index] > _LOWEST_RAD)
    if not rows.any():
        return None
    index, factor, bias_m = sky.sat_index[rows], sky.iono_factor[rows], sky.code_bias_sigma_m[rows]
    noise_m = _CODE_M * sigma_shape("sine-cn0", sky.elevation_rad[index], sky.cn0_dbhz[rows])
    vertical_m = max(median((sky.iono_m / sky.iono_mapping).tolist()), _LEAST_IONOSPHERE_M)
    sigma_m, slant_m = np.hypot(noise_m, bias_m), vertical_m * sky.iono_mapping
    signals = Combination.of(index, sky.code_m[rows], sigma_m, factor, slant_m)
    sats, iono_m = signals.sat_index, signals.iono_m
    noise_m2 = signals.variance(noise_m)
    own_m2 = sky.accuracy_m[sats] ** 2 + signals.variance(bias_m)
    own_m2 += (_UNMODELLED_IONOSPHERE * iono_m) ** 2
    # The receiver delays each signal by its own amount, so only like sets of signals share a clock.
    signal_set = np.bincount(signals.member, sky.signal[rows] ** 2).astype(np.int64)
    clock = signal_set * SIGNAL_LIMIT + system_of(sky.sats[sats])
    ranges = Ranges(sky.direction[sats], clock, signals.value_m, noise_m2 + own_m2)
    if not (fitted := fit_shift(ranges, rate, 0)):
        return None
    layer = layer_patterns(iono_m, sky.elevation_rad[sats], sky.azimuth_rad[sats])
    gain = fitted.gain
    slopes = [_UNMODELLED_IONOSPHERE * each for each in layer[1:]]
    shared = gain @ np.column_stack([layer[0], *slopes, _TROPOSPHERE_M * sky.wet_mapping[sats]])
    covs_m2 = [fitted.inflation * (gain * each) @ gain.T for each in (noise_m2, own_m2)]
    return _Sample(site_m + fitted.shift.ecef_m, np.array([*covs_m2, shared @ shared.T]))
