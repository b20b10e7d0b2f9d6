"""How well a receiver tracks: multipath, slips, completeness, clock jumps and signal strength."""

import math
from collections import deque
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SIGNAL_LIMIT, SYSTEMS, signal_name, system_signal_key
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.messages import SignalQuality
from surefix.monitor.combinations import combine

MEMORY_S = 900.0
"""The time constant with which every statistic forgets."""
CN0_MEMORY_S = 300.0
CN0_HOLD_DB = 3.0
"""While the signals are down by this much, their usual levels are not learned."""

_MIN_CN0_CHANNELS = 4
_NEW_PASS_S = 300.0
_GEOMETRY_FREE_M, _GEOMETRY_FREE_M_S = 0.08, 0.003  # under half a cycle; a restless ionosphere
_MULTIPATH_LIMIT_M = 100.0  # beyond this, code and phase were shifted against each other
_CLOCK_JUMP_M, _RANGE_ACCELERATION_M_S2 = 10e-6 * LIGHT_M_S, 1.0

_SUMS = ("expected", "whole", "phases", "slips", "squares_m2", "squares", "cn0_dbhz", "cn0s")
_CHANNEL = np.dtype(
    [
        ("key", np.int64),
        ("seen_s", np.float64),
        ("phase_s", np.float64),  # when it last had a phase
        ("arc", np.int64),
        ("partner", np.int64),
        ("geometry_free_m", np.float64),
        ("arc_mean_m", np.float64),
        ("arc_epochs", np.float64),
        ("code_m", np.float64),
        ("code_rate_m_s", np.float64),
        ("usual_cn0_dbhz", np.float64),
    ]
)
_Channels = NDArray[Any]


class Tracking:
    def __init__(self) -> None:
        self.clock_jumps = 0
        self.last_clock_jump: GpsTime | None = None
        self.cn0_drop_db: float | None = None
        self._channels: _Channels = np.zeros(0, _CHANNEL)
        self._sums = np.zeros((0, len(_SUMS)))
        self._first: GpsTime | None = None
        self._now_s = 0.0
        self._steps_s: deque[float] = deque(maxlen=15)
        self._elapsed = self._covered = 0.0

    @property
    def window_s(self) -> float:
        return min(self._now_s, MEMORY_S)

    @property
    def completeness(self) -> float | None:
        return _ratio(self._covered, self._elapsed)

    @property
    def slips_per_1000(self) -> float | None:
        sums = dict(zip(_SUMS, self._sums.sum(axis=0).tolist(), strict=True))
        return _ratio(1000 * sums["slips"], sums["phases"])

    def update(self, epoch: ObservationEpoch, high: Mask, slipped_keys: list[int]) -> None:
        """Take an epoch later than the last. `high` tells, by satellite, which ones are counted.

        `slipped_keys` are `sat * SIGNAL_LIMIT + signal` of the slips that the engine found.
        """
        step_s = self._advance(epoch.time)
        keys = epoch.sat * SIGNAL_LIMIT + epoch.signal
        slots = self._slots(keys)
        rows = self._channels[slots]
        waited_s = self._now_s - rows["seen_s"]
        rows["seen_s"] = self._now_s
        self._look_for_clock_jump(epoch, rows, waited_s)
        self._compare_strength(epoch.cn0_dbhz, rows, waited_s)
        slipped, squares_m2 = self._follow_arcs(epoch, rows, np.isin(keys, slipped_keys))
        self._channels[slots] = rows

        has_phase = np.isfinite(epoch.phase_cycles)
        news = np.zeros_like(self._sums)
        news[slots, 1:] = np.column_stack(
            [
                has_phase & np.isfinite(epoch.code_m),
                has_phase,
                slipped,
                *_with_count(squares_m2),
                *_with_count(epoch.cn0_dbhz),
            ]
        )
        sats = self._channels["key"] // SIGNAL_LIMIT
        news[:, 0] = np.isin(sats, epoch.sat)
        self._sums = math.exp(-step_s / MEMORY_S) * self._sums + news * high[sats, None]

    def signals(self) -> list[SignalQuality]:
        sats, signals = np.divmod(self._channels["key"], SIGNAL_LIMIT)
        groups, group = np.unique(system_signal_key(sats, signals), return_inverse=True)
        totals = (np.arange(len(groups))[:, None] == group) @ self._sums
        return [
            _quality(key // SIGNAL_LIMIT, key % SIGNAL_LIMIT, dict(zip(_SUMS, sums, strict=True)))
            for key, sums in zip(groups.tolist(), totals.tolist(), strict=True)
            if sums[0] >= 0.5
        ]

    def _advance(self, time: GpsTime) -> float:
        """Move the clock on, and note how much of the time since the last epoch was a gap."""
        self._first = self._first or time
        step_s = time - self._first - self._now_s
        self._now_s = time - self._first
        if step_s:
            self._steps_s.append(step_s)
            interval_s = median(self._steps_s)
            covered_s = step_s if step_s < 1.5 * interval_s else interval_s
            fade = math.exp(-step_s / MEMORY_S)
            self._elapsed = fade * self._elapsed + 1 - fade
            self._covered = fade * self._covered - math.expm1(-covered_s / MEMORY_S)
        return step_s

    def _slots(self, keys: Ints) -> Ints:
        """Where the channels stand in the table, which holds every channel ever seen, in order."""
        new = np.setdiff1d(keys, self._channels["key"], assume_unique=True)
        if new.size:
            rows = np.zeros(new.size, _CHANNEL)
            rows["key"], rows["seen_s"], rows["phase_s"] = new, np.nan, np.nan
            places = np.searchsorted(self._channels["key"], new)
            self._channels = np.insert(self._channels, places, rows)
            self._sums = np.insert(self._sums, places, 0.0, axis=0)
        return np.searchsorted(self._channels["key"], keys)

    def _look_for_clock_jump(
        self, epoch: ObservationEpoch, rows: _Channels, waited_s: Vector
    ) -> None:
        """A jump shows as the same surprise in most of the codes."""
        change_m = epoch.code_m - rows["code_m"]
        surprise_m = np.abs(change_m - rows["code_rate_m_s"] * waited_s)
        excess_m = surprise_m - _CLOCK_JUMP_M - _RANGE_ACCELERATION_M_S2 * waited_s**2
        rows["code_m"] = epoch.code_m
        rows["code_rate_m_s"] = np.where(waited_s < _NEW_PASS_S, change_m / waited_s, np.nan)
        if 2 * np.count_nonzero(excess_m > 0) > np.count_nonzero(np.isfinite(excess_m)):
            self.clock_jumps += 1
            self.last_clock_jump = epoch.time
            rows["code_rate_m_s"] = np.nan

    def _compare_strength(self, cn0_dbhz: Vector, rows: _Channels, waited_s: Vector) -> None:
        usual_dbhz = np.where(waited_s < _NEW_PASS_S, rows["usual_cn0_dbhz"], np.nan)
        drops_db = usual_dbhz - cn0_dbhz
        known = np.isfinite(drops_db)
        enough = np.count_nonzero(known) >= _MIN_CN0_CHANNELS
        self.cn0_drop_db = float(np.median(drops_db[known])) if enough else None
        if (self.cn0_drop_db or 0.0) < CN0_HOLD_DB:
            usual_dbhz[known] += (np.expm1(-waited_s / CN0_MEMORY_S) * drops_db)[known]
        rows["usual_cn0_dbhz"] = np.where(np.isnan(usual_dbhz), cn0_dbhz, usual_dbhz)

    def _follow_arcs(
        self, epoch: ObservationEpoch, rows: _Channels, found: Mask
    ) -> tuple[Mask, Vector]:
        """Which rows slipped, and each one's squared multipath about the mean of its arc."""
        combined = combine(epoch)
        partner = combined.partner
        has_phase = np.isfinite(epoch.phase_cycles)
        waited_s = self._now_s - rows["phase_s"]
        continued = has_phase & (waited_s < _NEW_PASS_S)
        named = continued & (found | (epoch.arc != rows["arc"]))
        unbroken = continued & ~named
        same_pair = unbroken & unbroken[partner] & (rows["partner"] == epoch.signal[partner])
        jump_m = np.abs(combined.geometry_free_m - rows["geometry_free_m"])
        jumped = same_pair & (jump_m > _GEOMETRY_FREE_M + _GEOMETRY_FREE_M_S * waited_s)
        deviation_m = combined.multipath_m - rows["arc_mean_m"]
        same_arc = same_pair & ~jumped & (np.abs(deviation_m) < _MULTIPATH_LIMIT_M)

        epochs = rows["arc_epochs"] = np.where(same_arc, rows["arc_epochs"] + 1, 1.0)
        rows["arc_mean_m"] = np.where(
            same_arc, rows["arc_mean_m"] + deviation_m / epochs, combined.multipath_m
        )
        rows["partner"], rows["geometry_free_m"] = epoch.signal[partner], combined.geometry_free_m
        rows["arc"][has_phase], rows["phase_s"][has_phase] = epoch.arc[has_phase], self._now_s
        # Welford's term: over an arc these add up to the squares about its final mean.
        return named | jumped, np.where(same_arc, deviation_m**2 * (1 - 1 / epochs), np.nan)


def _with_count(values: Vector) -> tuple[Vector, Mask]:
    present = np.isfinite(values)
    return np.where(present, values, 0.0), present


def _ratio(part: float, whole: float, decimals: int = 4) -> float | None:
    return round(part / whole, decimals) if whole > 0 else None


def _quality(system: int, signal: int, sums: dict[str, float]) -> SignalQuality:
    variance_m2 = _ratio(sums["squares_m2"], sums["squares"], decimals=8)
    return SignalQuality(
        system=SYSTEMS[system],
        signal=signal_name(signal),
        multipath_m=None if variance_m2 is None else round(math.sqrt(variance_m2), 3),
        slips_per_1000=_ratio(1000 * sums["slips"], sums["phases"]),
        completeness=_ratio(sums["whole"], sums["expected"]),
        cn0_dbhz=_ratio(sums["cn0_dbhz"], sums["cn0s"], decimals=1),
    )
