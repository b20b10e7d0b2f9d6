"""Precise orbits and clocks, joined across files and interpolated. Never extrapolated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.gnss.frames import EARTH_RATE_RAD_S
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.orbits.broadcast import CLOCK, DRIFT, POSITION, VELOCITY
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import SECOND_NS, GpsTime

_NODES = 10  # of the orbit's polynomial: below a millimetre at 15 min, away from the ends
_EDGE_NS = SECOND_NS // 2  # a receiver's tag may miss the first or last record by its clock offset
_LONGEST_CLOCK_STEP_S = 900.0
CLOCK_WALK_M_ROOT_S = 0.003
"""A satellite clock's random walk, where it is not known: that of a poor one."""
PREDICTED_ORBIT_M, PREDICTED_CLOCK_M = 0.05, 0.45
"""The least range errors of predicted records. What such files state is often far smaller."""
_FEWEST_BENDS = 10  # to tell a clock's own random walk
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


class Wander(NamedTuple):
    """By satellite, how far the clock may have strayed from its last, or interpolated, value."""

    sigma_m: Vector
    time_s: Vector
    """For about so long that error persists."""


@dataclass(frozen=True, slots=True, eq=False)
class OrbitTable:
    """One SP3 file. Times are on the GPS scale; absent or bad values are NaN."""

    time_ns: Ints
    sat: Ints
    position_m: Matrix
    """(times, satellites, 3): the centre of mass."""
    clock_s: Matrix
    """(times, satellites)."""
    orbit_sigma_m: Matrix | None = None
    """(times, satellites): what the file's accuracies and flags imply for a range. 0 if nothing."""
    clock_sigma_m: Matrix | None = None


@dataclass(frozen=True, slots=True, eq=False)
class ClockTable:
    """The satellite clocks of one CLK file."""

    time_ns: Ints
    sat: Ints
    clock_s: Matrix
    """(times, satellites), NaN where absent."""


class Products:
    """Where files overlap, the one that begins later counts. CLK files replace SP3's clocks."""

    def __init__(self, orbits: Sequence[OrbitTable], clocks: Sequence[ClockTable] = ()) -> None:
        self.orbit_tables, self.clock_tables = tuple(orbits), tuple(clocks)
        self._orbits = _Series([(t.time_ns, t.sat, t.position_m) for t in orbits], 3)
        timed: Sequence[OrbitTable | ClockTable] = clocks or orbits
        self._clocks = _Series([(t.time_ns, t.sat, t.clock_s[..., None]) for t in timed], 1)
        self._orbit_sigmas_m = self._orbits.laid([(t, t.orbit_sigma_m) for t in orbits])
        stated = [] if clocks else [(t, t.clock_sigma_m) for t in orbits]
        self._clock_sigmas_m = self._clocks.laid(stated)
        self._walks_m2_s = _walks_m2_s(self._clocks, self._clock_sigmas_m)

    @property
    def sats(self) -> Ints:
        """Those with an orbit at some time."""
        return self._orbits.sats

    @property
    def span(self) -> tuple[GpsTime, GpsTime] | None:
        """The time that both orbits and clocks cover."""
        both = self._orbits.time_ns, self._clocks.time_ns
        if min(map(len, both)) < 2:
            return None
        first, last = max(int(t[0]) for t in both), min(int(t[-1]) for t in both)
        return (GpsTime(first), GpsTime(last)) if first <= last else None

    def states(self, time: GpsTime, sats: Ints) -> Matrix:
        """The columns of `broadcast`, for the centre of mass. NaN where the products are silent."""
        states = np.full((len(sats), 8), np.nan)
        self._interpolate_orbits(time, sats, states)
        self._interpolate_clocks(time, sats, states)
        # Products leave out the periodic relativistic term (IERS Conventions 2010, 10.2).
        radial = np.einsum("ij,ij->i", states[:, POSITION], states[:, VELOCITY])
        states[:, CLOCK] -= 2 * radial / LIGHT_M_S**2
        return states

    def stated_sigma_m(self, time: GpsTime, sats: Ints) -> Vector:
        """The range error that the files admit to, by the worse of the two records around."""
        variance_m2 = np.zeros(len(sats))
        pairs = (self._orbits, self._orbit_sigmas_m), (self._clocks, self._clock_sigmas_m)
        for series, sigmas_m in pairs:
            if sigmas_m is not None and (left := series.interval(time)) is not None:
                variance_m2 += sigmas_m[left : left + 2, series.column[sats]].max(axis=0) ** 2
        return np.sqrt(variance_m2)

    def clock_wander(self, time: GpsTime, sats: Ints) -> Wander:
        """What interpolating the clocks costs: each one's random walk, tied down at two records."""
        bridge_s = 0.0
        if (left := self._clocks.interval(time)) is not None:
            before_s, after_s = np.abs(self._clocks.time_ns[left : left + 2] - time.ns) / SECOND_NS
            bridge_s = before_s * after_s / (before_s + after_s)
        sigma_m = np.sqrt(self._walks_m2_s[self._clocks.column[sats]] * bridge_s)
        return Wander(sigma_m, np.full(len(sats), 2 * bridge_s))

    def _interpolate_orbits(self, time: GpsTime, sats: Ints, states: Matrix) -> None:
        series = self._orbits
        left = series.interval(time)
        if left is None:
            return
        columns = series.column[sats]
        # Each satellite's window is centred, unless its unbroken run of records ends too soon.
        first, last = series.run_first[left, columns], series.run_last[left, columns]
        count = min(_NODES, max(len(series.time_ns), _NODES - 2))
        covered = (last > left) & (last - first + 1 >= count)
        starts = np.minimum(np.maximum(left + 1 - count // 2, first), last + 1 - count)
        for start in set(starts[covered].tolist()):
            rows = covered & (starts == start)
            offsets_s = (series.time_ns[start : start + count] - time.ns) / SECOND_NS
            nodes_m = series.values[start : start + count, columns[rows]]
            states[rows, :6] = _orbit_through(offsets_s, nodes_m)

    def _interpolate_clocks(self, time: GpsTime, sats: Ints, states: Matrix) -> None:
        series = self._clocks
        left = series.interval(time)
        if left is None:
            return
        before_s, after_s = (series.time_ns[left : left + 2] - time.ns) / SECOND_NS
        if after_s - before_s > _LONGEST_CLOCK_STEP_S:
            return
        earlier, later = series.values[left : left + 2, series.column[sats], 0]
        states[:, DRIFT] = (later - earlier) / (after_s - before_s)
        states[:, CLOCK] = earlier - before_s * states[:, DRIFT]


def _walks_m2_s(clocks: "_Series", sigmas_m: Matrix | None) -> Vector:
    """Each clock's random walk, from how far its records lie off the line between their neighbours.

    What all clocks share is the reference clock's, which does no harm. Predictions are too smooth.
    """
    clocks_m = LIGHT_M_S * clocks.values[..., 0]
    if sigmas_m is not None:
        clocks_m[sigmas_m >= PREDICTED_CLOCK_M] = np.nan
    steps_s = np.diff(clocks.time_ns)[:, None] / SECOND_NS
    rates_m_s = np.diff(clocks_m, axis=0) / steps_s
    bends = np.diff(rates_m_s, axis=0) / np.sqrt(1 / steps_s[1:] + 1 / steps_s[:-1])
    known = ~np.isnan(bends)
    crowded = known.sum(axis=1) >= _FEWEST_BENDS
    if crowded.any():
        bends[crowded] -= np.nanmedian(bends[crowded], axis=1, keepdims=True)
    walks_m2_s, told = (
        np.full(known.shape[1], CLOCK_WALK_M_ROOT_S**2),
        known.sum(axis=0) >= _FEWEST_BENDS,
    )
    if told.any():
        walks_m2_s[told] = np.nanmedian(bends[:, told] ** 2, axis=0) / _MEDIAN_SQUARE
    return walks_m2_s


def _orbit_through(offsets_s: Matrix, nodes_m: Matrix) -> Matrix:
    """Position and velocity at offset zero of the polynomial through (nodes, satellites, 3).

    The nodes are first turned into one non-rotating frame, in which an orbit is smoother.
    """
    scale_s = offsets_s[-1] - offsets_s[0]
    weights = np.linalg.inv(np.vander(offsets_s / scale_s, increasing=True))[:2]
    weights[1] /= scale_s
    turned = weights * np.exp(1j * EARTH_RATE_RAD_S * offsets_s)
    position, velocity = turned @ (nodes_m[..., 0] + 1j * nodes_m[..., 1])
    velocity -= 1j * EARTH_RATE_RAD_S * position
    z_m, z_m_s = weights @ nodes_m[..., 2]
    return np.array([position.real, position.imag, z_m, velocity.real, velocity.imag, z_m_s]).T


class _Series:
    """Tables laid on one time axis. The last column is empty, and stands for unknown satellites."""

    def __init__(self, tables: Sequence[tuple[Ints, Ints, Matrix]], width: int) -> None:
        tables = sorted((t for t in tables if len(t[0])), key=lambda table: int(table[0][0]))
        nothing = np.empty(0, np.int64)
        self.time_ns: Ints = np.unique(np.concatenate([nothing, *(t[0] for t in tables)]))
        self.sats: Ints = np.unique(np.concatenate([nothing, *(t[1] for t in tables)]))
        self.column = np.full(SAT_LIMIT, len(self.sats))
        self.column[self.sats] = np.arange(len(self.sats))
        self.values = np.full((len(self.time_ns), len(self.sats) + 1, width), np.nan)
        for time_ns, sats, values in tables:
            cells = self._cells(time_ns, sats)
            self.values[cells] = np.where(np.isnan(values), self.values[cells], values)
        self._find_runs(max((np.median(np.diff(t[0])) for t in tables if len(t[0]) > 1), default=0))

    def laid(self, tables: Sequence[tuple[OrbitTable, Matrix | None]]) -> Matrix | None:
        """A further value of each table's records on the same grid, or None if none has any."""
        if all(values is None for _, values in tables):
            return None
        grid = np.zeros(self.values.shape[:2])
        for table, values in sorted(tables, key=lambda pair: pair[0].time_ns[:1].tolist()):
            cells, absent = (
                self._cells(table.time_ns, table.sat),
                np.isnan(table.position_m[..., 0]),
            )
            grid[cells] = np.where(absent, grid[cells], 0.0 if values is None else values)
        return np.nan_to_num(grid)

    def _cells(self, time_ns: Ints, sats: Ints) -> tuple[Ints, ...]:
        return np.ix_(np.searchsorted(self.time_ns, time_ns), self.column[sats])

    def _find_runs(self, step_ns: float) -> None:
        """For each record, the first and last of the unbroken run of records that holds it."""
        present = ~np.isnan(self.values).any(axis=2)
        joined = present[:-1] & present[1:] & (np.diff(self.time_ns) < 1.5 * step_ns)[:, None]
        index = np.arange(len(present), dtype=np.int32)[:, None]
        begins, ends = np.ones_like(present), np.ones_like(present)
        begins[1:] = ends[:-1] = ~joined
        self.run_first = np.maximum.accumulate(np.where(begins, index, 0))
        self.run_last = np.minimum.accumulate(np.where(ends, index, len(present))[::-1])[::-1]

    def interval(self, time: GpsTime) -> int | None:
        """The record that begins the interval holding `time`."""
        times = self.time_ns
        if len(times) < 2 or not times[0] - _EDGE_NS <= time.ns <= times[-1] + _EDGE_NS:
            return None
        return min(max(int(times.searchsorted(time.ns)) - 1, 0), len(times) - 2)
