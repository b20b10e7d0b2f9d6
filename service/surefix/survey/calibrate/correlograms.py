"""Correlation in time and between series, of errors with gaps. Roberts (1993), 4.3 and 5.1.

Each series is a column of standardised errors, with NaN where there is none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from surefix.arrays import Matrix, Vector
from surefix.survey.calibrate.channel_series import LONGEST_LAG

_LEAST_CORRELATION = 0.05
_FITTED_DOWN_TO = 0.15  # of the first lag's correlation; further out there is mostly chance
_SEGMENT = 1024
_POINTS = 48
_FEWEST_PAIRS = 20


@dataclass(frozen=True, slots=True)
class TimeCorrelation:
    """`correlation = (1 - white_share) exp(-lag / time_s)` for every lag but zero."""

    white_share: float
    time_s: float
    independent_samples: float
    lags_s: list[float]
    correlogram: list[float]


@dataclass(frozen=True, slots=True)
class Spectrum:
    frequencies_hz: list[float]
    density_per_hz: list[float]
    """One-sided, with an integral of one: times a variance, it is in square metres per hertz."""


def autocorrelation(columns: Matrix) -> Vector:
    """Roberts's equation 5.2, over all the columns, out to a quarter of their length."""
    present = np.isfinite(columns)
    lags, size = min(len(columns) // 4, LONGEST_LAG) + 1, fft.next_fast_len(2 * len(columns))

    def lagged_sums(values: Matrix) -> Vector:
        power = np.sum(np.abs(np.fft.rfft(values, size, axis=0)) ** 2, axis=1)
        return np.fft.irfft(power, size)[:lags]

    pairs = lagged_sums(1.0 * present)
    means = lagged_sums(np.nan_to_num(columns)) / np.where(pairs > _FEWEST_PAIRS, pairs, np.nan)
    return means / (means[0] or np.nan)


def time_correlation(columns: Matrix, interval_s: float) -> TimeCorrelation:
    """White noise and one Gauss-Markov process (equation 5.3), fitted to the correlogram."""
    correlations, count = autocorrelation(columns), np.count_nonzero(np.isfinite(columns))
    lags = np.unique(np.rint(np.geomspace(1, len(correlations) - 1, _POINTS))).astype(int)
    lags = lags[np.isfinite(correlations[lags])]
    seen = correlations[lags]
    shown = (lags * interval_s).tolist(), seen.tolist()
    if len(lags) == 0 or not seen[0] > max(_LEAST_CORRELATION, 3 / np.sqrt(count)):
        return TimeCorrelation(1.0, 0.0, float(count), *shown)
    fitted = max(int(np.argmax([*(seen < _FITTED_DOWN_TO * seen[0]), True])), 2)
    lags, seen = lags[:fitted], seen[:fitted]
    times = np.geomspace(0.3, 10 * len(columns), 1000)
    curves = np.exp(-lags / times[:, None])
    shares = np.minimum(curves @ seen / np.sum(curves**2, axis=1), 1.0)
    best = int(np.argmin(np.sum((shares[:, None] * curves - seen) ** 2, axis=1)))
    share, time = float(shares[best]), float(times[best])
    # A variance from these samples is as good as one from so many independent ones.
    repeats = 1 + 2 * share**2 * np.exp(-2 * np.arange(1, len(columns) // 2) / time).sum()
    return TimeCorrelation(1 - share, time * interval_s, float(count / repeats), *shown)


def spectrum(columns: Matrix, interval_s: float) -> Spectrum:
    """The mean periodogram of the nearly whole segments, averaged in bands of rising width."""
    length = min(_SEGMENT, len(columns) // 2)
    segments = columns[: len(columns) // length * length].T.reshape(-1, length)
    filled = np.isfinite(segments).mean(axis=1)
    if not (whole := filled > 0.9).any():
        return Spectrum([], [])
    hertz, density = signal.periodogram(
        np.nan_to_num(segments[whole]), 1 / interval_s, window="hann", detrend=False
    )
    hertz, density = hertz[1:-1], density.mean(axis=0)[1:-1] / filled[whole].mean()
    edges = np.unique(np.geomspace(1, len(hertz), _POINTS).astype(int)) - 1
    widths = np.diff(edges, append=len(hertz))
    bands = (np.add.reduceat(values, edges) / widths for values in (hertz, density))
    return Spectrum(*(band.tolist() for band in bands))


def correlations(first: Matrix, second: Matrix) -> Matrix:
    """Between each column of `first` and each of `second`, about zero, where both have data."""
    a, b = np.nan_to_num(first), np.nan_to_num(second)
    has_a, has_b = 1.0 * np.isfinite(first), 1.0 * np.isfinite(second)
    scale = np.sqrt(((a**2).T @ has_b) * (has_a.T @ b**2))
    result: Matrix = (
        a.T @ b / np.where((has_a.T @ has_b > _FEWEST_PAIRS) & (scale > 0), scale, np.nan)
    )
    return result
