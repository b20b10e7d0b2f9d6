"""Cycle slips, outliers and a moved antenna, from the change of each phase between epochs."""

from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.errors import InputError
from surefix.estimation.thresholds import normal_critical
from surefix.stochastic.weighting import PHASE_SIGMA_M, sigma_shape
from surefix.survey.baseline.session import Differences

MOST_ARCS = 1000
SLIP_CYCLES = 0.25, 0.6
"""A jump below the first is never a slip, and one above the second always is."""
_SHORTEST_ARC = 10  # epochs
_LONGEST_GAP_S = 120.0
_MOVED_SATELLITES = 6  # with fewer, a displacement explains any jumps
_MOVED_LEFT = 0.25  # of the jumps' size, at most, once a displacement is fitted


@dataclass(frozen=True, slots=True)
class Screened:
    differences: Differences
    """Its arcs are numbered from zero, and its phases are rid of the clock and of whole cycles."""
    slips: int
    """Those that no receiver had flagged."""
    outliers: int


def row_medians(table: Matrix) -> Vector:
    """Of the finite entries. NaN for a row that has none."""
    ordered, count = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    medians: Vector = (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2
    return medians


def robust_sigma(values: Matrix) -> float:
    finite = np.abs(values[np.isfinite(values)])
    return float(np.median(finite)) / normal_critical(0.5) if len(finite) else 0.0


def screen(raw: Differences, weighting: str, false_alarm_rate: float) -> Screened:
    value_m, arc = raw.value_m.copy(), np.full(raw.arc.shape, -1)
    jumps_m = np.full(value_m.shape, np.nan)
    shape = sigma_shape(weighting, raw.elevation_rad[:, raw.sat_index], raw.cn0_dbhz)
    slipped, outliers = np.zeros(value_m.shape, dtype=bool), 0
    for group in np.unique(raw.group[raw.phase]):
        channels = np.flatnonzero(raw.group == group)
        epochs = np.flatnonzero(np.isfinite(value_m[:, channels]).any(axis=1))
        cells = np.ix_(epochs, channels)
        value_m[cells], jumps_m[cells] = _without_clock(value_m[cells], raw.arc[cells])
        sigma_m = max(robust_sigma(jumps_m[cells] / shape[cells]), PHASE_SIGMA_M)
        for channel in channels.tolist():
            limit_m = normal_critical(false_alarm_rate) * sigma_m * shape[:, channel]
            outliers += _follow(raw, channel, value_m[:, channel], limit_m, arc, slipped)
    _refuse_movement(raw, jumps_m, slipped)
    arc = _longest_arcs(arc)
    value_m[raw.phase & (arc < 0)] = np.nan
    return Screened(replace(raw, value_m=value_m, arc=arc), int(slipped.sum()), outliers)


def _without_clock(phase_m: Matrix, lock: Ints) -> tuple[Matrix, Matrix]:
    """The phases and their jumps, less the median jump. Any clock would do: it cancels later."""
    jumps_m = np.full(phase_m.shape, np.nan)
    jumps_m[1:] = np.where(lock[1:] == lock[:-1], np.diff(phase_m, axis=0), np.nan)
    clock_m = np.nan_to_num(row_medians(jumps_m))[:, None]
    return phase_m - np.cumsum(clock_m, axis=0), jumps_m - clock_m


def _follow(
    raw: Differences, channel: int, phase_m: Vector, limit_m: Vector, arc: Ints, slipped: Mask
) -> int:
    """Fill in one channel of `arc` and `slipped`, mend `phase_m`, and count its outliers."""
    wavelength_m = raw.wavelength_m[channel]
    slip_m = np.clip(limit_m, SLIP_CYCLES[0] * wavelength_m, SLIP_CYCLES[1] * wavelength_m)
    epochs = np.flatnonzero(np.isfinite(phase_m))
    jump_m, inner = np.diff(phase_m[epochs]), epochs[1:-1]
    there_and_back = np.minimum(np.abs(jump_m[:-1]), np.abs(jump_m[1:]))
    spike = there_and_back > np.minimum(limit_m, slip_m)[inner]
    spike &= np.abs(jump_m[:-1] + jump_m[1:]) < np.minimum(slip_m[inner], there_and_back)
    epochs = np.setdiff1d(epochs, inner[spike])

    locked = np.diff(raw.arc[epochs, channel]) == 0
    locked &= np.diff(raw.time_s[epochs]) <= max(_LONGEST_GAP_S, 3 * raw.interval_s)
    jumped = np.abs(np.diff(phase_m[epochs])) > slip_m[epochs[1:]]
    slipped[epochs[1:], channel] = locked & jumped
    for part in np.split(epochs, np.flatnonzero(~locked | jumped) + 1):
        arc[part, channel] = channel * len(arc) + part[0]
        phase_m[part] -= np.rint(phase_m[part].mean() / wavelength_m) * wavelength_m
    return int(spike.sum())


def _longest_arcs(arc: Ints) -> Ints:
    """Renumbered. A short arc brings an unknown and next to no information."""
    names, index, lengths = np.unique(arc, return_inverse=True, return_counts=True)
    lengths[names < 0] = 0
    kept = lengths >= np.clip(len(arc) // 2, 1, _SHORTEST_ARC)
    kept[np.argsort(-lengths, kind="stable")[MOST_ARCS:]] = False
    return np.where(kept, np.cumsum(kept) - 1, -1)[index].reshape(arc.shape)


def _refuse_movement(raw: Differences, jumps_m: Matrix, slipped: Mask) -> None:
    """Many slips at once that one displacement explains are no slips."""
    known = np.isfinite(jumps_m)
    for epoch in np.flatnonzero(4 * (slipped & known).sum(axis=1) > known.sum(axis=1)):
        channels = np.flatnonzero(known[epoch])
        sats, jump_m = raw.sat_index[channels], jumps_m[epoch, channels]
        if len(np.unique(sats)) < _MOVED_SATELLITES:
            continue
        clocks = raw.group[channels, None] == np.unique(raw.group[channels])
        design = np.hstack([raw.gradient[epoch, sats], clocks])
        fitted_m = np.linalg.lstsq(design, jump_m)[0]
        if np.linalg.norm(jump_m - design @ fitted_m) < _MOVED_LEFT * np.linalg.norm(jump_m):
            raise InputError(
                f"an antenna moved by {np.linalg.norm(fitted_m[:3]):.2f} m at "
                f"{(raw.start + raw.time_s[epoch]).iso_utc()}: choose a time at rest with "
                "--start and --end, or use `surefix solve`"
            )
