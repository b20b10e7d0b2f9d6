"""The covariance that the solution really has.

A segment sees ten minutes of error at most, so its model misses what lasts longer, and the
formal covariance is several times too small. Here the errors are measured as a sum of
Gauss-Markov processes, over the whole session, and carried through the estimator's own gains.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.filter.atmosphere import (
    GRADIENT_PER_WET,
    LAYER_TIME_S,
    layer_patterns,
    wet_gradient_patterns,
)
from surefix.filter.disturbances import BETWEEN_BANDS_M, CENTRE_HEIGHT_M, phase_centre_patterns
from surefix.measurement.differencing import AntennaPair
from surefix.survey.baseline.adjustment import Freedom, Solution, Weighted
from surefix.survey.baseline.priors import NOISE_TIME_S, Priors
from surefix.survey.baseline.series import Series
from surefix.survey.baseline.unknowns import Unknowns

WET_DELAY, ANTENNAS = "wet delay", "uncalibrated antennas"
_NOISE = (
    ("white noise", 0.4, 1e-3),
    ("multipath", 0.4, NOISE_TIME_S),
    ("slow multipath", 0.1, 10 * NOISE_TIME_S),
    ("antenna pattern", 0.1, 100 * NOISE_TIME_S),
)
"""Each with its a-priori share of the noise's variance, and its correlation time."""
_SAMPLE_ROWS = 600
_SAMPLE_LAGS_S = 0.0, 2 * NOISE_TIME_S, 15 * NOISE_TIME_S
_PRIOR_REDUNDANCY = 2.0  # a process that the residuals cannot show keeps its a-priori size
_ITERATIONS = 15


@dataclass(frozen=True, slots=True)
class Source:
    """A Gauss-Markov process of unit variance, times `sqrt(factor) * effect_m`."""

    name: str
    time_s: float
    shared: bool
    """One process for all satellites, or else one for each."""
    effect_m: Matrix
    """(epochs, the satellites of all series side by side)."""
    factor: float = 1.0


def sources(
    unknowns: Unknowns, ranges: list[Series], priors: Priors, antennas: AntennaPair
) -> list[Source]:
    """The noise, and the live engine's errors of atmosphere and antennas, over the session."""
    data, sats = unknowns.data, np.concatenate([series.sat_index for series in ranges])
    noise_m = np.hstack([series.noise_m for series in ranges])
    left = np.concatenate([np.full(len(one.sat_index), one.iono_factor) for one in ranges])
    iono_m = priors.ionosphere.sigma_m * left * data.iono_mapping[:, sats]
    wet, angles_rad = (
        data.wet_mapping[:, sats],
        (data.elevation_rad[:, sats], data.azimuth_rad[:, sats]),
    )
    found = [Source(name, time_s, False, share**0.5 * noise_m) for name, share, time_s in _NOISE]
    found += [
        Source("turbulence and orbits", priors.range.time_s, False, priors.range.sigma_m * wet),
        Source(WET_DELAY, priors.wet.time_s, True, priors.wet.sigma_m * wet),
        Source("ionosphere", priors.ionosphere.time_s, False, iono_m),
    ]
    for effect_m in layer_patterns(iono_m, *angles_rad):
        found.append(Source("ionosphere", LAYER_TIME_S, True, effect_m))
    gradient_m = GRADIENT_PER_WET * priors.wet.sigma_m
    for pattern in wet_gradient_patterns(wet, *angles_rad):
        found.append(Source("wet gradients", priors.wet.time_s, True, gradient_m * pattern))
    if antennas != "alike":
        upper = np.concatenate([np.full(len(one.sat_index), one.upper_share) for one in ranges])
        patterns = phase_centre_patterns(np.moveaxis(data.gradient[:, sats], 2, 0), upper)
        sigmas_m = CENTRE_HEIGHT_M[antennas], *BETWEEN_BANDS_M
        for sigma_m, pattern in zip(sigmas_m, patterns, strict=True):
            found.append(Source(ANTENNAS, np.inf, True, sigma_m * pattern))
    return [source for source in found if source.effect_m.any()]


def calibrate(
    unknowns: Unknowns, ranges: list[Series], errors: list[Source], free: Freedom, estimate: Vector
) -> list[Source]:
    """Each source's factor, by restricted maximum likelihood on a sample of the epochs.

    That method allows for what the position, clocks and float ambiguities take up.
    """
    epoch, column, contrasts, values_m = _sample(unknowns, ranges, free, estimate)
    if len(contrasts) == 0:
        return errors
    time_s = unknowns.data.time_s[epoch]
    lag_s, same = np.abs(time_s[:, None] - time_s), column[:, None] == column
    parts = np.empty((len(errors), len(contrasts), len(contrasts)))
    for part, source in zip(parts, errors, strict=True):
        scaled = contrasts * source.effect_m[epoch, column]
        alike = np.exp(-np.minimum(lag_s / source.time_s, 50.0)) * (same | source.shared)
        part[:] = scaled @ alike @ scaled.T
    factors, misfit_m = np.ones(len(errors)), contrasts @ values_m
    for _ in range(_ITERATIONS):
        weight = linalg.inv(np.tensordot(factors, parts, 1), check_finite=False)
        weighted = weight @ misfit_m
        squares = factors**2 * (parts @ weighted @ weighted)
        redundancy = factors * np.tensordot(parts, weight)
        factors = (squares + _PRIOR_REDUNDANCY) / (redundancy + _PRIOR_REDUNDANCY)
    return [replace(source, factor=float(f)) for source, f in zip(errors, factors, strict=True)]


def _sample(
    unknowns: Unknowns, ranges: list[Series], free: Freedom, estimate: Vector
) -> tuple[Ints, Ints, Matrix, Vector]:
    """Each row's epoch and column, the combinations of rows that no unknown enters, and values."""
    data = unknowns.data
    present = np.hstack([series.present for series in ranges])
    epochs = _clusters(data.time_s, present.sum(axis=1))
    dry = estimate.copy()
    dry[3 : unknowns.first_arc] = 0.0  # the wet delay is one of the sources
    values_m = np.hstack([unknowns.residuals_m(series, dry) for series in ranges])
    rows, clocks = [], []
    for epoch in epochs:
        for series in ranges:
            if len(sats := np.flatnonzero(series.present[epoch])):
                columns, design = unknowns.design(series, np.array([epoch]), sats)
                design[..., (columns >= 3) & (columns < unknowns.first_arc)] = 0.0
                rows.append(design[0] @ free.basis[columns])
                clocks.append(np.ones((len(sats), 1)))
    contrasts = linalg.null_space(np.hstack([np.vstack(rows), linalg.block_diag(*clocks)]).T, 1e-9)
    at, column = np.nonzero(present[epochs])
    return epochs[at], column, contrasts.T, values_m[epochs[at], column]


def _clusters(time_s: Vector, rows: Ints) -> Ints:
    """Epochs spread over the session, with short and long lags between them."""
    used = np.flatnonzero(rows)
    count = max(int(_SAMPLE_ROWS / rows[used].mean()) // (len(_SAMPLE_LAGS_S) + 1), 2)
    anchors = np.arange(count) * len(used) // count
    scale = min(1.0, np.ptp(time_s[used]) / count / (1.5 * _SAMPLE_LAGS_S[-1]))
    times_s = time_s[used[anchors], None] + np.multiply(scale, _SAMPLE_LAGS_S)
    later = np.searchsorted(time_s[used], times_s.ravel())
    return np.asarray(used[np.unique(np.minimum(np.append(later, anchors + 1), len(used) - 1))])


def gains(ranges: list[Series], parts: list[Weighted], solution: Solution) -> Matrix:
    """(epochs, columns, 3): how far a metre of error in each observation moves the rover."""
    tables = {id(series): np.zeros((*series.value_m.shape, 3)) for series in ranges}
    with_position = solution.root @ solution.root[:3].T
    for part in parts:
        segment = part.segment
        design = segment.transformed(part.correlation)[..., :-1]
        pulls = np.linalg.inv(part.covariance_m2) @ (design @ with_position[segment.columns])
        own, before = segment.factors(part.correlation)
        for epochs, share in ((segment.epochs[1:], own), (segment.epochs[:-1], before)):
            pairs = share[..., None] * pulls
            by_satellite = np.hstack([-pairs.sum(axis=1, keepdims=True), pairs])
            np.add.at(tables[id(segment.series)], np.ix_(epochs, segment.sats), by_satellite)
    return np.hstack(list(tables.values()))


def budget(time_s: Vector, errors: list[Source], gain: Matrix) -> dict[str, Matrix]:
    """The covariance of east, north and up that each kind of error causes."""
    shares: dict[str, Matrix] = {}
    for source in errors:
        pulls_m = gain * source.effect_m[..., None]
        if source.shared:
            pulls_m = pulls_m.sum(axis=1, keepdims=True)
        kept = np.exp(-np.diff(time_s, prepend=0.0) / source.time_s)
        share_m2 = source.factor * markov_covariance(np.ascontiguousarray(pulls_m), kept)
        shares[source.name] = shares.get(source.name, 0.0) + share_m2
    return shares


def markov_covariance(pulls: Matrix, kept: Vector) -> Matrix:
    """Of the sum of `pulls` (epochs, processes, 3) times unit processes, in one pass.

    `kept` is each epoch's correlation with the one before.
    """
    half, carried = np.zeros((3, 3)), np.zeros((pulls.shape[1], 3))
    _sum_products(pulls, kept, carried, half)
    return half + half.T


@compiled
def _sum_products(pulls: Matrix, kept: Vector, carried: Matrix, half: Matrix) -> None:
    for epoch in range(len(pulls)):
        for process in range(pulls.shape[1]):
            for i in range(3):
                pull = pulls[epoch, process, i]
                earlier = kept[epoch] * carried[process, i]
                for j in range(3):
                    half[i, j] += (earlier + pull / 2) * pulls[epoch, process, j]
                carried[process, i] = earlier + pull
