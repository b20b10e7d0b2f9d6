"""One receiver's ionosphere-free phases, cut into arcs of constant ambiguity."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtri

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, band_of, system_of
from surefix.measurement.range_model import Reduced

# In order of preference. The first pair is the one that precise clocks belong to.
_BAND_PAIRS = {
    GPS: ((1, 2), (1, 5)),
    GLONASS: ((1, 2),),
    GALILEO: ((1, 5), (1, 7)),
    BEIDOU: ((2, 6), (2, 7), (1, 5), (2, 5)),
    QZSS: ((1, 2), (1, 5)),
}
_HALF_CHIP_M = 150.0  # of the C/A code: no reflection drags a code further
_ZENITH_SIGMA_M = 0.005  # of ionosphere-free phase. Only its ratio to other errors matters.
_FALSE_ALARM_RATE = 1e-6
_CRITICAL = -float(ndtri(_FALSE_ALARM_RATE / 2))
# A cycle on both bands is 0.11 m. The rare pairs of slips that nearly cancel, such as 4 and 5
# cycles, are 0.05 m; a smaller step is multipath.
_SMALLEST_SLIP_M = 0.04
_RESOLUTION_M = 0.001  # files round phase to 0.2 mm, so no smaller scatter is believed
_MEDIAN_TO_SIGMA = 1.4826


@dataclass(frozen=True, slots=True)
class Phases:
    """A row for each satellite and epoch, in order of time."""

    time_s: Vector
    sat: Ints
    arc: Ints
    """Rows share an ambiguity if they share this number."""
    phase_m: Vector
    """Observed minus computed."""
    direction: Matrix
    """(rows, 3): east, north and up, towards the satellite."""
    wet_mapping: Vector
    accuracy_m: Vector
    """Of orbit, clock and satellite antenna."""

    def __len__(self) -> int:
        return len(self.sat)

    @property
    def noise_m(self) -> Vector:
        """The a-priori sigma of receiver noise and multipath."""
        sigma_m: Vector = _ZENITH_SIGMA_M * np.sqrt((1 + self.direction[:, 2] ** -2) / 2)
        return sigma_m

    @property
    def epoch(self) -> Ints:
        return np.cumsum(np.diff(self.time_s, prepend=self.time_s[:1]) > 0)

    def take(self, rows: Mask | Ints) -> "Phases":
        return Phases(*(getattr(self, field.name)[rows] for field in fields(self)))

    def moved(self, shift_enu_m: Vector) -> "Phases":
        """As computed from a marker that lies a little way off."""
        return replace(self, phase_m=self.phase_m + self.direction @ shift_enu_m)

    def successive(self) -> tuple[Ints, Ints]:
        """The earlier and the later row of every step along an arc."""
        order = np.argsort(self.arc, kind="stable")
        along = np.diff(self.arc[order]) == 0
        return order[:-1][along], order[1:][along]


def gather(
    epochs: Iterable[tuple[float, Reduced]], axes: Matrix, mask_rad: float
) -> tuple[Phases, int]:
    """The phases, and how many were left out because the code shows the signal to be false.

    An arc ends wherever the receiver lost lock, the signals change or an epoch is missed.
    """
    table: list[tuple[float, ...]] = []
    tracks: dict[int, tuple[tuple[tuple[int, int, bool], ...], int]] = {}
    wild_codes = 0
    for time_s, reduced in epochs:
        before, tracks = tracks, {}
        wild, local = _wild_codes(reduced, mask_rad), (reduced.direction @ axes.T).tolist()
        accuracies_m = np.hypot(reduced.accuracy_m, reduced.wander.sigma_m if reduced.wander else 0)
        states = list(zip(*(a.tolist() for a in _tracking(reduced)), strict=True))
        for index, rows in _usable_rows(reduced, mask_rad).items():
            sat = int(reduced.sats[index])
            tracked, arc = before.get(sat, ((), -1))
            pair = _pair(sat, {states[row][0]: row for row in rows}, [s[0] for s in tracked])
            if pair is None:
                continue
            if wild[pair[0]] or wild[pair[1]]:
                wild_codes += 1
                continue
            tracking = tuple(states[row] for row in pair)
            tracks[sat] = tracking, arc if tracking == tracked else len(table)
            wet, accuracy_m = reduced.wet_mapping[index], accuracies_m[index]
            phase_m = _ionosphere_free_m(reduced, *pair)
            table.append((time_s, sat, tracks[sat][1], phase_m, wet, accuracy_m, *local[index]))
    columns = np.array(table).reshape(-1, 9).T
    sats, arcs = columns[1:3].astype(np.int64)
    return Phases(columns[0], sats, arcs, columns[3], columns[6:].T, *columns[4:6]), wild_codes


def split_at_slips(phases: Phases) -> tuple[Phases, int, int]:
    """The phases with unflagged slips ending their arcs; and the counts of slips and outliers.

    At rest, every arc's step from one epoch to the next is the receiver clock's. A step that
    differs from the epoch's median is a slip, unless the next step undoes it. Code plays no part.
    """
    earlier, later = phases.successive()
    if not len(later):
        return phases, 0, 0
    step_m, epoch = phases.phase_m[later] - phases.phase_m[earlier], phases.epoch[later]
    order = np.lexsort((step_m, epoch))
    _, first, counts = np.unique(epoch[order], return_index=True, return_counts=True)
    middle_m = (step_m[order][first + (counts - 1) // 2] + step_m[order][first + counts // 2]) / 2
    step_m[order] -= np.repeat(middle_m, counts)
    score = _standardised(step_m / phases.noise_m[later], phases.sat[later])

    slip = (np.abs(score) > _CRITICAL) & (np.abs(step_m) > _SMALLEST_SLIP_M)
    undone = (later[:-1] == earlier[1:]) & (np.abs(score[:-1] + score[1:]) < _CRITICAL)
    spikes = np.flatnonzero(slip[:-1] & slip[1:] & undone)
    spikes = spikes[np.diff(spikes, prepend=-2) > 1]
    slip[spikes] = slip[spikes + 1] = False
    begins = np.ones(len(phases), dtype=np.bool_)
    begins[later[~slip]] = False
    by_arc = np.argsort(phases.arc, kind="stable")
    arc = np.empty_like(phases.arc)
    arc[by_arc] = np.cumsum(begins[by_arc])
    kept = np.delete(np.arange(len(phases)), later[spikes])
    return replace(phases, arc=arc).take(kept), int(slip.sum()), len(spikes)


def outliers(phases: Phases, residual_m: Vector) -> Mask:
    """Residuals too large for the scatter of the others."""
    score = residual_m / np.hypot(phases.noise_m, phases.accuracy_m)
    return np.abs(_standardised(score, phases.sat)) > _CRITICAL


def _standardised(score: Vector, sat: Ints) -> Vector:
    """Over each system's own scatter, taken from the median so that the faults do not count."""
    scale = np.empty_like(score)
    for system in np.unique(system_of(sat)):
        own = system_of(sat) == system
        scale[own] = _MEDIAN_TO_SIGMA * np.median(np.abs(score[own]))
    return score / np.maximum(scale, _RESOLUTION_M / _ZENITH_SIGMA_M)


def _tracking(reduced: Reduced) -> tuple[Ints, Ints, Mask]:
    return reduced.signal, reduced.arc, reduced.half_cycle


def _usable_rows(reduced: Reduced, mask_rad: float) -> dict[int, list[int]]:
    """The rows with phase, by satellite index."""
    visible = (reduced.elevation_rad >= mask_rad) & ~reduced.turning
    rows = np.flatnonzero(visible[reduced.sat_index] & ~np.isnan(reduced.phase_m))
    by_sat: dict[int, list[int]] = {}
    for row, index in zip(rows.tolist(), reduced.sat_index[rows].tolist(), strict=True):
        by_sat.setdefault(index, []).append(row)
    return by_sat


def _pair(sat: int, rows: dict[int, int], used: list[int]) -> tuple[int, int] | None:
    """The rows of the best two bands, keeping within a band to the signal used before."""
    by_band = {band_of(signal): row for signal, row in rows.items()}
    by_band |= {band_of(signal): rows[signal] for signal in used if signal in rows}
    for first, second in _BAND_PAIRS[system_of(sat)]:
        if first in by_band and second in by_band:
            return by_band[first], by_band[second]
    return None


def _ionosphere_free_m(reduced: Reduced, first: int, second: int) -> float:
    factor, phase_m = reduced.iono_factor, reduced.phase_m
    weight = factor[second] / (factor[second] - factor[first])
    return float(weight * phase_m[first] + (1 - weight) * phase_m[second])


def _wild_codes(reduced: Reduced, mask_rad: float) -> Mask:
    """Codes further from the others than multipath can put them: a false lock or a bad orbit."""
    seen = (reduced.elevation_rad[reduced.sat_index] >= mask_rad) & ~np.isnan(reduced.code_m)
    wild = np.zeros_like(seen)
    for system in set((system_of(reduced.sat[seen])).tolist()):
        rows = seen & (system_of(reduced.sat) == system)
        codes_m = np.sort(reduced.code_m[rows])
        wild[rows] = np.abs(reduced.code_m[rows] - codes_m[len(codes_m) // 2]) > _HALF_CHIP_M
    return wild
