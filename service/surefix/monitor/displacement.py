"""A station's position now and of late, from solutions whose errors are correlated in time.

A record says how large its error may be, but not how long that error lasts. So nothing here
assumes that averaging helps: each covariance holds for any correlation time.
"""

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surefix.arrays import Matrix
from surefix.messages import Fix
from surefix.monitor.coordinates import Offset

WINDOW_S = 60.0
"""A displacement shows in the window's median once it has lasted half as long."""
MIN_EPOCHS = 3
LEVEL_S = 900.0
"""The memory of the station's own past level."""
RETURN_SIGNIFICANCE = 0.001

_MIN_SPACING_S = 0.95
_JITTER_S = 0.5


class _Sample(NamedTuple):
    time_s: float
    fix: Fix
    position: Offset


@dataclass(slots=True)
class _Level:
    """A running mean that begins to forget after `LEVEL_S`."""

    mean: Offset
    last_s: float
    span_s: float = 0.0

    def add(self, sample: _Sample) -> None:
        step_s = min(sample.time_s - self.last_s, WINDOW_S)
        self.last_s, self.span_s = sample.time_s, min(self.span_s + step_s, LEVEL_S)
        gain, old, new = step_s / (self.span_s + step_s), self.mean, sample.position
        self.mean = Offset(
            old.enu_m + gain * (new.enu_m - old.enu_m),
            old.cov_m2 + gain * (new.cov_m2 - old.cov_m2),
        )


@dataclass(frozen=True, slots=True)
class Sighting:
    position: Offset
    """The median over the window, with the covariance of a single epoch."""
    step: Offset | None
    """The position less the station's own past level. No known coordinates enter it."""
    fix: Fix
    settled: bool
    """The window holds enough for a few wrong epochs not to carry the median."""


class Positions:
    """Fixed, float and single solutions have different errors, so they are never mixed."""

    def __init__(self) -> None:
        self._window: deque[_Sample] = deque()
        self._medians: deque[_Sample] = deque()
        self._levels: dict[Fix, _Level] = {}

    def is_due(self, time_s: float) -> bool:
        return not self._window or time_s - self._window[-1].time_s >= _MIN_SPACING_S

    def forget_level(self) -> None:
        self._levels.clear()
        self._medians.clear()

    def add(self, time_s: float, fix: Fix, position: Offset, *, learn: bool) -> Sighting:
        """Without `learn` the past level stays as it is, for a station that has left it."""
        window = self._window
        window.append(_Sample(time_s, fix, position))
        while len(window) > MIN_EPOCHS and window[0].time_s < time_s - WINDOW_S - _JITTER_S:
            window.popleft()
        [(usual_fix, count)] = Counter(sample.fix for sample in reversed(window)).most_common(1)
        usual = [sample for sample in window if sample.fix == usual_fix]
        odd = usual[1 - count % 2 :]  # the median of an even number would halve a step
        now = Offset(
            np.median([sample.position.enu_m for sample in odd], axis=0),
            np.mean([sample.position.cov_m2 for sample in usual], axis=0),
        )
        median = _Sample(usual[count // 2].time_s, usual_fix, now)
        lasted_s = usual[-1].time_s - usual[0].time_s
        settled = count >= MIN_EPOCHS and lasted_s >= WINDOW_S / 2 - _JITTER_S
        if not learn:
            self._medians.clear()
        elif settled:
            self._learn(median)
        level = self._levels.get(usual_fix)
        return Sighting(now, _step(median, level) if level else None, usual_fix, settled)

    def _learn(self, median: _Sample) -> None:
        """The level lags by half a window, so that a step is found before it is learned."""
        self._medians.append(median)
        while self._medians[0].time_s < median.time_s - WINDOW_S / 2:
            past = self._medians.popleft()
            level = self._levels.setdefault(past.fix, _Level(past.position, past.time_s))
            if past.time_s > level.last_s:
                level.add(past)


def without_constant(cov_m2: list[list[float]], constant_up_m: float) -> tuple[Matrix, Matrix]:
    """A solution's covariance in two parts: what varies, and what cancels between two times."""
    constant_m2 = np.diag([0.0, 0.0, constant_up_m**2])
    if np.linalg.eigvalsh(cov_m2 - constant_m2)[0] <= 0:  # as under a tight height aid
        constant_m2[:] = 0.0
    return cov_m2 - constant_m2, constant_m2


def _step(median: _Sample, level: _Level) -> Offset:
    """An error that lasts cancels in this difference, and one that does not leaves the level.

    For errors of variance C that decay exponentially, at whatever rate, the means of two adjoining
    spans differ with a variance of at most C. A gap g after a level of span T adds at most
    2 C g / T, up to C. Here C is the larger of the two covariances, in each direction.
    """
    now = median.position
    excess_m2, axes = np.linalg.eigh(level.mean.cov_m2 - now.cov_m2)
    larger_m2 = now.cov_m2 + axes * np.maximum(excess_m2, 0.0) @ axes.T
    gap_s = max(median.time_s - level.last_s - WINDOW_S, 0.0)  # both times are a window's middle
    factor = 1 + min(2 * gap_s / (level.span_s + WINDOW_S / 2), 1.0)
    return Offset(now.enu_m - level.mean.enu_m, factor * larger_m2)


class Finding:
    """That a station is not where it should be. Only evidence that it has come back ends that.

    A test that passes is not enough, since it also passes when the error bar has merely grown.
    """

    def __init__(self) -> None:
        self.message: str | None = None
        self._seen_at_m = np.zeros(3)

    def update(self, position: Offset, failure: str | None) -> None:
        if failure is not None:
            self.message, self._seen_at_m = failure, position.enu_m
        elif self.message is not None:
            since = Offset(position.enu_m - self._seen_at_m, position.cov_m2)
            if not since.is_zero(RETURN_SIGNIFICANCE).passed:
                self.message = None
