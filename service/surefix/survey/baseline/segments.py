"""Double differences in segments, and their decorrelation in time. Satirapod et al. (2001)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.survey.baseline.series import Series
from surefix.survey.baseline.unknowns import Unknowns

_GAP_INTERVALS = 2.5  # after a longer silence the errors are taken to begin anew


@dataclass(frozen=True, slots=True)
class Segment:
    """Epochs with the same satellites and arcs. Each pair is a satellite less the pivot."""

    series: Series
    epochs: Ints
    """Led by the epoch before the segment."""
    sats: Ints
    """Into the series' satellites, the pivot first."""
    continued: Mask
    """The pairs that the epoch before also had."""
    columns: Ints
    rows: Matrix
    """(epochs, pairs, columns + 1): the design, and last the observation."""

    def __len__(self) -> int:
        return len(self.epochs) - 1

    def residuals_m(self, estimate: Vector) -> Matrix:
        """(epochs, pairs), led by the epoch before."""
        return np.asarray(self.rows @ np.append(-estimate[self.columns], 1.0))

    def factors(self, correlation: Vector) -> tuple[Matrix, Matrix]:
        """(epochs, pairs): what the transformation takes of each epoch, and of the one before.

        By equation 1, `e(t) - r e(t-1)` is white. A pair with no epoch before it is scaled by
        `sqrt(1 - r²)`, which gives it the same variance.
        """
        own, before = np.ones((len(self), 1)) * [[np.ones_like(correlation)], [-correlation]]
        own[0] = np.where(self.continued, 1.0, np.sqrt(1 - correlation**2))
        before[0] *= self.continued
        return own, before

    def transformed(self, correlation: Vector) -> Matrix:
        own, before = self.factors(correlation)
        return own[..., None] * self.rows[1:] + before[..., None] * self.rows[:-1]

    def differenced(self, variance_m2: Matrix) -> Matrix:
        """(epochs, pairs, pairs) from the series' table of variances. Jin et al., equation 8."""
        own_m2 = variance_m2[np.ix_(self.epochs[1:], self.sats)]
        return own_m2[:, :1, None] + own_m2[:, 1:, None] * np.eye(len(self.sats) - 1)


def boundaries(changes: Ints, count: int, window: int) -> list[int]:
    """Step 1: cut at each change, and every `window` after it. A remainder joins the last cut."""
    cuts: list[int] = []
    for first, end in pairwise([*changes.tolist(), count]):
        cuts += range(first, max(end - window, first) + 1, window)
    return [*cuts, count]


def divide(unknowns: Unknowns, series: Series, epochs: Ints, window: int) -> list[Segment]:
    """The segments of a series at these epochs, in order of time."""
    steps_s = np.diff(unknowns.data.time_s[epochs])
    present, arcs = series.present[epochs], series.arcs[epochs]
    continued = np.zeros(present.shape, dtype=bool)
    continued[1:] = present[1:] & present[:-1] & (arcs[1:] == arcs[:-1]).all(axis=2)
    if len(steps_s):
        continued[1:] &= (steps_s < _GAP_INTERVALS * np.median(steps_s))[:, None]
    changed = np.ones(len(epochs), dtype=bool)
    changed[1:] = ((present[1:] | present[:-1]) & ~continued[1:]).any(axis=1)

    segments: list[Segment] = []
    for first, end in pairwise(boundaries(np.flatnonzero(changed), len(epochs), window)):
        sats = np.flatnonzero(present[first])
        if len(sats) < 2:
            continue
        noise_m2 = series.variance_m2[np.ix_(epochs[first:end], sats)].mean(axis=0)
        if segments and end - first < window:  # it will borrow the last segment's model
            noise_m2[sats == segments[-1].sats[0]] = 0.0
        pivot = np.lexsort((noise_m2, ~continued[first, sats]))[0]
        sats = np.append(sats[pivot], np.delete(sats, pivot))
        span = np.append(epochs[max(first - 1, 0)], epochs[first:end])
        columns, design = unknowns.design(series, span, sats)
        rows = np.dstack([design, np.nan_to_num(series.value_m[np.ix_(span, sats)])])
        going_on = continued[first, sats[1:]]
        segments.append(Segment(series, span, sats, going_on, columns, rows[:, 1:] - rows[:, :1]))
    return segments
