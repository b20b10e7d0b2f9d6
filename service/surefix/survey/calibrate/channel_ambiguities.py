"""Taking the ambiguities out of a series: between receivers, and out of code less carrier."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.gnss.keys import band_of
from surefix.survey.calibrate.channel_series import Series, has_whole_cycles

_SLIP_CYCLES = 0.3
_WHOLE_CYCLES = 0.12  # the most by which arcs may miss their integers, in RMS; chance gives 0.29
_SHORTEST_ARC = 10  # epochs
_IONOSPHERE_STEP_M = 0.04, 0.002  # the most that it moves two phases apart: at once, and per second
_CODE_STEP_M = 100.0
_LEAST_SPREAD = 0.3  # of two bands' ionospheric delays, for them to measure it


def row_medians(values: Matrix) -> Vector:
    """Zero for a row with no numbers."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        medians: Vector = np.nan_to_num(np.nanmedian(values, axis=1))
    return medians


def without_ambiguities(phase: Series) -> Series:
    """Tiberius (1998), equation A.3. On a known baseline each integer is found by rounding.

    Where the arcs do not fall on whole cycles, they are levelled instead.
    """
    steps_m = np.diff(phase.error_m, axis=0, prepend=np.nan)
    clock_steps_m = row_medians(steps_m)[:, None]
    arcs = _arcs(phase, np.abs(steps_m - clock_steps_m) < _SLIP_CYCLES * phase.wavelength_m)
    epoch, column = np.nonzero(arcs >= 0)
    error_m = np.full(arcs.shape, np.nan)
    if len(epoch) == 0:
        return replace(phase, error_m=error_m, levelled=True)
    arc, wavelength_m = arcs[epoch, column], phase.wavelength_m[column]
    values_m = (phase.error_m - np.cumsum(clock_steps_m, axis=0))[epoch, column]
    first = np.unique(arc, return_index=True)[1]
    values_m -= np.rint(values_m / wavelength_m)[first][arc] * wavelength_m
    offsets_m, family = _arc_offsets_m(epoch, arc, values_m)
    lengths, cycles = np.bincount(arc), offsets_m / wavelength_m[first]
    turns = lengths * np.exp(2j * np.pi * cycles)
    datum = np.arctan2(np.bincount(family, turns.imag), np.bincount(family, turns.real)) / 2 / np.pi
    misses = (cycles - datum[family] + 0.5) % 1 - 0.5
    whole = has_whole_cycles(phase) and np.average(misses**2, weights=lengths) < _WHOLE_CYCLES**2
    if whole:  # an arc that is half a cycle off has a wrong phase, not a noisy one
        offsets_m -= misses * (np.abs(misses) < 0.25) * wavelength_m[first]
    error_m[epoch, column] = values_m - offsets_m[arc]
    return replace(phase, error_m=error_m, levelled=not whole)


def code_less_carrier(code: Series, phases: Sequence[Series], interval_s: float) -> Series | None:
    """One receiver's code noise and multipath. None without phase on two bands.

    The carrier takes out geometry and clocks, and a second carrier the ionosphere.
    """
    ours = [_on(phase, code.sats) for phase in phases if phase.system == code.system]
    own = next((phase for phase in ours if band_of(phase.signal) == band_of(code.signal)), None)
    if own is None:
        return None
    others = [phase for phase in ours if np.nanmax(np.abs(_spread(own, phase))) > _LEAST_SPREAD]
    if not others:
        return None
    other = max(
        others, key=lambda phase: np.count_nonzero(np.isfinite(phase.error_m + own.error_m))
    )
    apart_m = own.error_m - other.error_m
    error_m = code.error_m - own.error_m - 2 * apart_m / _spread(own, other)
    limit_m = _IONOSPHERE_STEP_M[0] + _IONOSPHERE_STEP_M[1] * interval_s
    smooth = np.abs(np.diff(apart_m, axis=0, prepend=np.nan)) < limit_m
    smooth &= np.abs(np.diff(error_m, axis=0, prepend=np.nan)) < _CODE_STEP_M
    arcs = _arcs(replace(code, error_m=error_m, arc=own.arc + other.arc), smooth)
    used = arcs >= 0
    weights = np.sin(np.radians(code.elevation_deg[used])) ** 2 + 1e-6
    means_m = np.bincount(arcs[used], weights * error_m[used]) / np.bincount(arcs[used], weights)
    error_m[used] -= means_m[arcs[used]]
    error_m[~used] = np.nan
    return replace(code, error_m=error_m, clocked=False, levelled=True)


def _spread(own: Series, other: Series) -> Vector:
    """The other band's ionospheric delay less this one's, as a multiple of this one's."""
    return (other.wavelength_m / own.wavelength_m) ** 2 - 1


def _on(series: Series, sats: Ints) -> Series:
    """Its errors, arcs and wavelengths, with a column for each of `sats`."""
    place = np.minimum(series.sats.searchsorted(sats), len(series.sats) - 1)
    absent = np.where(series.sats[place] == sats, 0.0, np.nan)
    return replace(
        series,
        error_m=series.error_m[:, place] + absent,
        arc=series.arc[:, place],
        wavelength_m=series.wavelength_m[place],
    )


def _arcs(series: Series, smooth: Mask) -> Ints:
    """Each entry's arc, numbered from zero, or -1 where there is none or it is too short.

    An arc ends at a gap, at a loss of lock, and at a step that is not `smooth`.
    """
    goes_on = smooth & (np.diff(series.arc, axis=0, prepend=np.nan) == 0)
    numbers = np.cumsum(~goes_on.T).reshape(goes_on.T.shape).T
    used = np.isfinite(series.error_m) & (np.bincount(numbers.ravel())[numbers] >= _SHORTEST_ARC)
    arcs = np.full(numbers.shape, -1)
    arcs[used] = np.unique(numbers[used], return_inverse=True)[1]
    return arcs


def _arc_offsets_m(epoch: Ints, arc: Ints, values_m: Vector) -> tuple[Vector, Ints]:
    """Least squares for `value = epoch's clock + arc's offset`, with the clocks eliminated.

    Also each arc's family: only arcs that overlap, directly or through others, share a datum.
    """
    counts = np.bincount(epoch)[epoch]
    shares = sparse.csr_array((counts**-0.5, (epoch, arc)))
    overlaps = shares.T @ shares
    normal = (
        sparse.diags_array(np.bincount(arc) + 1e-6) - overlaps
    )  # the small part fixes the datum
    centred_m = values_m - np.bincount(epoch, values_m)[epoch] / counts
    offsets_m = np.atleast_1d(spsolve(normal.tocsc(), np.bincount(arc, centred_m)))
    return offsets_m.astype(np.float64), connected_components(overlaps)[1].astype(np.int64)
