"""Each satellite's signals, recombined into series whose errors are uncorrelated a priori.

One is the best estimate of the range, given the noise and the ionosphere that this length of
baseline leaves. It is the mean of the bands over a metre, tends to the ionosphere-free
combination over tens of kilometres, and is the phase itself for one band. The others are free of
geometry and tell only of the ambiguities: differences between bands, and code less phase.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
from scipy.linalg import null_space

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.lookup import lookup
from surefix.filter.disturbances import UPPER_BAND_M
from surefix.gnss.keys import GLONASS, SYSTEMS, system_of
from surefix.gnss.time import DAY_S
from surefix.stochastic.weighting import CODE_SIGMA_M, PHASE_SIGMA_M, sigma_shape
from surefix.survey.baseline.priors import NOISE_TIME_S, Priors
from surefix.survey.baseline.session import Differences

Kind: TypeAlias = Literal["range", "bands", "code"]

_MOST_BANDS = 3
_LEAST_WORTH = 0.01  # of the best set of signals
_CHANNEL_BIAS_M = 1.0  # two receivers delay each GLONASS channel's code differently


@dataclass(frozen=True, slots=True)
class Series:
    """One combination of one system's signals. Tables are (epochs, its satellites)."""

    kind: Kind
    name: str
    sat_index: Ints
    value_m: Matrix
    """NaN where absent."""
    arcs: Ints
    """With a third axis for the bands."""
    cycle_m: Matrix
    """(satellites, bands): what one cycle adds."""
    iono_factor: float
    upper_share: float
    """The weight of the upper bands, which an antenna receives at another point than the lower."""
    sigma_m: float
    """The noise of a strong signal at the zenith."""
    cn0_dbhz: Matrix
    noise_m: Matrix
    variance_m2: Matrix
    """Noise and atmosphere together."""
    time_s: float
    """Their correlation time, weighted by variance."""

    @property
    def present(self) -> Mask:
        return np.isfinite(self.value_m)

    def without(self, cells: Mask) -> "Series":
        return replace(self, value_m=np.where(cells, np.nan, self.value_m))


@dataclass(frozen=True, slots=True)
class _Signals:
    """Signals that a set of satellites has in common."""

    channels: Ints
    """(satellites, signals), the phases first."""
    present: Mask
    worth: float


def recombine(data: Differences, priors: Priors, weighting: str) -> list[Series]:
    systems = system_of(data.sats[data.sat_index])
    sets = [
        signals
        for system in np.unique(systems[data.phase])
        for signals in _signal_sets(data, (systems == system) & data.phase, priors)
    ]
    least, found = _LEAST_WORTH * max((signals.worth for signals in sets), default=0.0), []
    for signals in (signals for signals in sets if signals.worth >= least):
        best, *others = band_weights(_covariance_m2(data, signals.channels, priors))
        found.append(_series("range", data, signals, best, priors, weighting))
        found += [_series("bands", data, signals, row, priors, weighting) for row in others]
        if coded := _with_codes(data, signals):
            weights = code_weights(_covariance_m2(data, coded.channels, priors), len(best))
            found.append(_series("code", data, coded, weights, priors, weighting))
    return found


def band_weights(covariance: Matrix) -> Matrix:
    """Uncorrelated combinations as rows. The first sums to one, and the others to zero."""
    ones = np.ones(len(covariance))
    best = np.linalg.solve(covariance, ones)
    contrasts = null_space(ones[None])
    _, turn = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    return np.vstack([best / best.sum(), (contrasts @ turn).T])


def code_weights(covariance: Matrix, phases: int) -> Vector:
    """The mean code less what the phases predict of it: over a long line, Melbourne-Wübbena."""
    best, *others = band_weights(covariance[:phases, :phases])
    codes = len(covariance) - phases
    weights = np.append(-best, np.full(codes, 1 / codes))
    for other in (np.pad(row, (0, codes)) for row in others):
        weights -= other * (other @ covariance @ weights) / (other @ covariance @ other)
    return weights


def _sigmas_m(data: Differences, channels: Ints) -> Vector:
    return np.asarray(np.sqrt(2) * np.where(data.phase[channels[0]], PHASE_SIGMA_M, CODE_SIGMA_M))


def _covariance_m2(data: Differences, channels: Ints, priors: Priors) -> Matrix:
    delay_m = priors.ionosphere.sigma_m * data.iono_factor[channels].mean(axis=0)
    return np.asarray(np.diag(_sigmas_m(data, channels) ** 2) + np.outer(delay_m, delay_m))


def _signal_sets(data: Differences, among: Mask, priors: Priors) -> Iterator[_Signals]:
    """The best set of bands first, then the best for the satellites that it leaves out.

    Only satellites with the same signals share a receiver clock, and can be differenced.
    """
    groups, member = np.unique(data.group[among], return_inverse=True)
    sats, place = np.unique(data.sat_index[among], return_inverse=True)
    channels = np.full((len(sats), len(groups)), -1)
    channels[place, member] = np.flatnonzero(among)
    free: Mask = np.isfinite(data.value_m[:, channels]) & (channels >= 0)
    bands = data.band[channels.max(axis=0)]
    choices = [
        list(chosen)
        for count in range(1, _MOST_BANDS + 1)
        for chosen in combinations(range(len(groups)), count)
        if len(set(bands[list(chosen)])) == count
    ]
    while True:
        sets = [_signals(data, channels[:, c], free[:, :, c], priors) for c in choices]
        choices = [choice for choice, signals in zip(choices, sets, strict=True) if signals]
        if not choices:
            return
        best = max(filter(None, sets), key=lambda signals: signals.worth)
        yield best
        taken = np.searchsorted(sats, data.sat_index[best.channels[:, 0]])
        free[:, taken] &= ~best.present[..., None]


def _signals(data: Differences, channels: Ints, free: Mask, priors: Priors) -> _Signals | None:
    present = np.asarray(free.all(axis=2))
    pairs = np.maximum(present.sum(axis=1) - 1, 0)
    if not pairs.any():
        return None
    present = present & (pairs > 0)[:, None]
    channels, present = channels[present.any(axis=0)], present[:, present.any(axis=0)]
    weight = np.linalg.inv(_covariance_m2(data, channels, priors)).sum()
    # Squared, because a further satellite adds geometry, and a further band does not.
    return _Signals(channels, present, float(weight * np.sum(pairs**2)))


def _with_codes(data: Differences, signals: _Signals) -> _Signals | None:
    """Add, for each band, the code that these satellites have most of."""
    sat_index, codes = data.sat_index[signals.channels[:, 0]], []
    for band in data.band[signals.channels[0]]:
        among = ~data.phase & (data.band == band) & np.isin(data.sat_index, sat_index)
        if among.any():
            groups, member = np.unique(data.group[among], return_inverse=True)
            counts = np.bincount(member, np.isfinite(data.value_m[:, among]).sum(axis=0))
            own = np.flatnonzero(among & (data.group == groups[np.argmax(counts)]))
            codes.append(np.append(own, -1)[lookup(data.sat_index[own], sat_index)])
    channels = np.column_stack([signals.channels, *codes])
    complete = (channels >= 0).all(axis=1)
    if not codes or complete.sum() < 2:
        return None
    return _Signals(channels[complete], signals.present[:, complete], signals.worth)


def _series(
    kind: Kind,
    data: Differences,
    signals: _Signals,
    weights: Vector,
    priors: Priors,
    weighting: str,
) -> Series:
    channels = signals.channels
    sat_index, phase = data.sat_index[channels[:, 0]], data.phase[channels[0]]
    sigma_m = float(np.linalg.norm(weights * _sigmas_m(data, channels)))
    iono_factor = float(data.iono_factor[channels].mean(axis=0) @ weights)
    cn0_dbhz = data.cn0_dbhz[:, channels].mean(axis=2)
    noise_m = sigma_m * sigma_shape(weighting, data.elevation_rad[:, sat_index], cn0_dbhz)
    iono_m = iono_factor * priors.ionosphere.sigma_m * data.iono_mapping[:, sat_index]
    range_m = (kind == "range") * priors.range.sigma_m * data.wet_mapping[:, sat_index]
    system = system_of(data.sats[sat_index[0]])
    bias_m = np.full_like(noise_m, _CHANNEL_BIAS_M * (kind == "code" and system == GLONASS))
    parts_m2 = np.square([noise_m, iono_m, range_m, bias_m])
    times_s = NOISE_TIME_S, priors.ionosphere.time_s, priors.range.time_s, DAY_S
    bands = "+".join(map(str, data.band[channels[0, phase]]))
    return Series(
        kind=kind,
        name=f"{SYSTEMS[system]} {bands}",
        sat_index=sat_index,
        value_m=np.where(signals.present, data.value_m[:, channels] @ weights, np.nan),
        arcs=data.arc[:, channels[:, phase]],
        cycle_m=(data.wavelength_m[channels] * weights)[:, phase],
        iono_factor=iono_factor,
        upper_share=float(weights @ (data.wavelength_m[channels[0]] < UPPER_BAND_M)),
        sigma_m=sigma_m,
        cn0_dbhz=cn0_dbhz,
        noise_m=noise_m,
        variance_m2=parts_m2.sum(axis=0),
        time_s=float(np.average(times_s, weights=parts_m2[:, signals.present].mean(axis=1))),
    )
