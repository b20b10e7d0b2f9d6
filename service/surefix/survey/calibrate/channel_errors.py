"""Each channel's error estimates and their size. Tiberius (1998), appendices 5.A and 5.B."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Mask, Matrix, Vector
from surefix.survey.calibrate.channel_ambiguities import row_medians
from surefix.survey.calibrate.channel_series import Series

_FEWEST_SAMPLES = 100
_OUTLIER_SIGMAS = 6.0
_LEAST_REDUNDANCY = 0.05
_LEAST_SIGMA_M = 1e-6
_ITERATIONS = 4
_MAD_TO_SIGMA = 1.4826
# The curves that are tried: a1 over a0, and e0 in degrees.
_RATIOS, _SCALES_DEG = (
    grid.ravel() for grid in np.meshgrid([0, *np.geomspace(0.1, 30, 40)], np.geomspace(5, 45, 20))
)


@dataclass(frozen=True, slots=True)
class ElevationFit:
    """`sigma = a0 + a1 exp(-elevation / e0)`, which is held level beyond what was observed."""

    a0_m: float
    a1_m: float
    e0_deg: float
    lowest_deg: float
    highest_deg: float

    def sigma_m(self, elevation_deg: Matrix) -> Matrix:
        observed_deg = np.clip(elevation_deg, self.lowest_deg, self.highest_deg)
        sigma_m: Matrix = self.a0_m + self.a1_m * np.exp(-observed_deg / self.e0_deg)
        return sigma_m


@dataclass(frozen=True, slots=True)
class Errors:
    """Matrices as in the series, with NaN for what is absent, unchecked or an outlier."""

    series: Series
    residual_m: Matrix
    share: Matrix
    """The redundancy number: how much of the channel's own error the clock leaves in it."""
    fit: ElevationFit
    outliers: int

    @property
    def estimate_m(self) -> Matrix:
        """The channel's error, were it the only one: equation A.7, with weights."""
        return self.residual_m / self.share

    @property
    def noise_m(self) -> Matrix:
        """The residual, scaled to have the variance of the observation itself."""
        noise_m: Matrix = self.residual_m / np.sqrt(self.share)
        return noise_m

    @property
    def standardised(self) -> Matrix:
        return self.noise_m / self.fit.sigma_m(self.series.elevation_deg)

    @property
    def fluctuation(self) -> Matrix:
        """Standardised, and less each channel's mean."""
        values = self.standardised
        means: Vector = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        return values - means


def estimate_errors(series: Series) -> Errors | None:
    """The weights that remove the clock and the curve that gives them are found in turn.

    None if the series is too short.
    """
    present = np.isfinite(series.error_m)
    if series.clocked:
        present &= present.sum(axis=1, keepdims=True) > 1
    if present.sum() < _FEWEST_SAMPLES:
        return None
    error_m = series.error_m - (row_medians(series.error_m)[:, None] if series.clocked else 0.0)
    sigma_m = 1 / np.sin(np.radians(np.maximum(series.elevation_deg, 5.0)))
    sizes_m = np.abs(error_m / sigma_m)[present & (error_m != 0)]
    sigma_m *= _MAD_TO_SIGMA * np.median(sizes_m) if len(sizes_m) else _LEAST_SIGMA_M
    residual_m = error_m
    for _ in range(_ITERATIONS):
        kept = present & (np.abs(residual_m) < _OUTLIER_SIGMAS * sigma_m)
        residual_m, share = _without_clock(error_m, kept, sigma_m, series.clocked)
        used = kept & (share > _LEAST_REDUNDANCY)
        if not used.any():
            return None
        fit = fit_elevation(series.elevation_deg[used], residual_m[used] ** 2 / share[used])
        sigma_m = fit.sigma_m(series.elevation_deg)
    blank = np.where(used, 0.0, np.nan)
    return Errors(series, residual_m + blank, share + blank, fit, int((present & ~kept).sum()))


def fit_elevation(elevation_deg: Vector, squares_m2: Vector) -> ElevationFit:
    """The likeliest curve for normal errors. For each shape the best scale is a mean."""
    degrees, place, counts = np.unique(
        np.rint(elevation_deg), return_inverse=True, return_counts=True
    )
    shapes = 1 + _RATIOS[:, None] * np.exp(-degrees / _SCALES_DEG[:, None])
    scales_m2 = shapes**-2 @ np.bincount(place, squares_m2) / counts.sum() + _LEAST_SIGMA_M**2
    best = int(np.argmin(counts.sum() * np.log(scales_m2) + 2 * np.log(shapes) @ counts))
    a0_m, ratio = float(np.sqrt(scales_m2[best])), float(_RATIOS[best])
    return ElevationFit(
        a0_m, a0_m * ratio, float(_SCALES_DEG[best]), float(degrees[0]), float(degrees[-1])
    )


def _without_clock(
    error_m: Matrix, kept: Mask, sigma_m: Matrix, clocked: bool
) -> tuple[Matrix, Matrix]:
    """The residuals from each epoch's weighted mean, and their redundancy numbers."""
    if not clocked:
        return error_m, np.ones(error_m.shape)
    weights = np.where(kept, sigma_m**-2, 0.0)
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    return error_m - np.nansum(weights * error_m, axis=1, keepdims=True), 1 - weights
