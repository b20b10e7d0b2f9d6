"""The figures of a calibration, from the channels' errors. Tiberius (1998), section 5.2.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from surefix.arrays import Matrix
from surefix.gnss.keys import sat_name, signal_name
from surefix.stochastic.weighting import MODELS, sigma_shape
from surefix.survey.calibrate.channel_errors import ElevationFit, Errors
from surefix.survey.calibrate.correlograms import (
    Spectrum,
    TimeCorrelation,
    correlations,
    spectrum,
    time_correlation,
)

_BIN_DEG = 5


@dataclass(frozen=True, slots=True)
class ChannelStatistics:
    sat: str
    samples: int
    elevation_deg: float
    mean_m: float | None
    """Null where the mean went with an ambiguity."""
    sigma_m: float
    """About the mean."""


@dataclass(frozen=True, slots=True)
class ElevationBin:
    elevation_deg: float
    samples: int
    sigma_m: float


@dataclass(frozen=True, slots=True)
class SignalStatistics:
    """With a base, sigmas are those of the difference between the receivers."""

    name: str
    system: str
    signal: str
    kind: str
    samples: int
    outliers: int
    sigma_m: float
    """At the zenith, about zero: biases count."""
    receiver_sigma_m: float
    """The same for one receiver, if the two are alike."""
    elevation_fit: ElevationFit
    by_elevation: list[ElevationBin]
    time_correlation: TimeCorrelation
    spectrum: Spectrum
    channels: list[ChannelStatistics]
    channel_correlations: list[list[float]]
    """Between the error estimates of `channels`, less what removing the clock must cause."""


@dataclass(frozen=True, slots=True)
class CrossCorrelation:
    """Between two signals' errors on the same satellites."""

    first: str
    second: str
    correlation: float


def signal_statistics(errors: Errors, interval_s: float, receivers: int) -> SignalStatistics:
    series, standardised = errors.series, errors.standardised
    columns = np.flatnonzero(np.isfinite(standardised).sum(axis=0) > 1)
    estimate_m, noise_m = errors.estimate_m, errors.noise_m
    channels = []
    for column in columns:
        used = np.isfinite(noise_m[:, column])
        channels.append(
            ChannelStatistics(
                sat=sat_name(series.sats[column]),
                samples=int(used.sum()),
                elevation_deg=float(series.elevation_deg[used, column].mean()),
                mean_m=None if series.levelled else float(estimate_m[used, column].mean()),
                sigma_m=float(noise_m[used, column].std()),
            )
        )
    sigma_m = float(errors.fit.sigma_m(np.array(90.0)))
    return SignalStatistics(
        name=series.name,
        system=series.system,
        signal=signal_name(series.signal),
        kind=series.kind,
        samples=int(np.isfinite(noise_m).sum()),
        outliers=errors.outliers,
        sigma_m=sigma_m,
        receiver_sigma_m=sigma_m / receivers**0.5,
        elevation_fit=errors.fit,
        by_elevation=_by_elevation(series.elevation_deg, noise_m),
        time_correlation=time_correlation(standardised, interval_s),
        spectrum=spectrum(standardised, interval_s),
        channels=channels,
        channel_correlations=_between_channels(errors)[np.ix_(columns, columns)].tolist(),
    )


def cross_correlations(signals: Sequence[Errors]) -> list[CrossCorrelation]:
    found = []
    for first, second in combinations(signals, 2):
        _, ours, theirs = np.intersect1d(first.series.sats, second.series.sats, return_indices=True)
        if len(ours) == 0:
            continue
        pooled = first.fluctuation[:, ours], second.fluctuation[:, theirs]
        value = float(correlations(*(each.reshape(-1, 1) for each in pooled))[0, 0])
        if np.isfinite(value):
            found.append(CrossCorrelation(first.series.name, second.series.name, value))
    return found


def weighting_misfits(signals: Sequence[Errors]) -> dict[str, float]:
    """How much larger each a-priori model's sigmas must be than the best one's, the best first.

    Each model is scaled to fit each signal, and the geometric mean of its sigmas then ranks it
    by likelihood.
    """
    logs = dict.fromkeys(MODELS, 0.0)
    count = 0
    for errors in signals:
        used = np.isfinite(errors.residual_m)
        squares_m2, cn0_dbhz = errors.noise_m[used] ** 2, errors.series.cn0_dbhz[used]
        for model in MODELS:
            shape = sigma_shape(model, np.radians(errors.series.elevation_deg[used]), cn0_dbhz)
            scale_m = np.sqrt(np.mean(squares_m2 / shape**2) + 1e-12)
            logs[model] += float(np.log(scale_m * shape).sum())
        count += len(squares_m2)
    ranked = sorted(logs, key=lambda model: logs[model])
    return {model: float(np.exp((logs[model] - logs[ranked[0]]) / count)) for model in ranked}


def _by_elevation(elevation_deg: Matrix, noise_m: Matrix) -> list[ElevationBin]:
    used = np.isfinite(noise_m)
    _, place, counts = np.unique(
        elevation_deg[used] // _BIN_DEG, return_inverse=True, return_counts=True
    )
    degrees = np.bincount(place, elevation_deg[used]) / counts
    sigmas_m = np.sqrt(np.bincount(place, noise_m[used] ** 2) / counts)
    rows = zip(degrees.tolist(), counts.tolist(), sigmas_m.tolist(), strict=True)
    return [ElevationBin(*row) for row in rows]


def _between_channels(errors: Errors) -> Matrix:
    """With equal weights the clock alone gives -1 / (m - 1): Tiberius's equation A.8."""
    fluctuation = errors.fluctuation
    present = 1.0 * np.isfinite(fluctuation)
    leverage = np.nan_to_num(np.sqrt((1 - errors.share) / errors.share))
    expected = -leverage.T @ leverage / np.maximum(present.T @ present, 1)
    excess: Matrix = correlations(fluctuation, fluctuation) - expected
    np.fill_diagonal(excess, 1.0)
    return excess
