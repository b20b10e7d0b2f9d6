"""State-space corrections and code biases, kept by satellite and looked up by time."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix
from surefix.gnss.broadcast import CLOCK, POSITION, VELOCITY
from surefix.gnss.events import CodeBiases, SsrClocks, SsrOrbits
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import SECOND_NS, GpsTime

MAX_AGE_S = 90.0
"""Of an orbit or clock correction, beyond its update interval."""
_EARLY_NS = 10 * SECOND_NS  # a correction may be stamped a little after the epoch that it serves


@dataclass(frozen=True, slots=True)
class _Entry:
    """One satellite's row of one message."""

    message: SsrOrbits | SsrClocks
    row: int

    @property
    def time_ns(self) -> int:
        return self.message.time.ns

    def fresh_at(self, time: GpsTime) -> bool:
        return time - self.message.time <= MAX_AGE_S + self.message.interval_s

    def since_reference_s(self, time: GpsTime) -> float:
        """Polynomials refer to the middle of the update interval, unless that is the shortest."""
        interval_s = self.message.interval_s
        return time - self.message.time - (interval_s / 2 if interval_s > 1 else 0.0)


@dataclass(frozen=True, slots=True)
class SsrCorrection:
    """An orbit and a clock correction that belong together, evaluated at one time."""

    issue: int
    orbit_m: tuple[float, float, float]
    clock_m: float
    clock_age_s: float


class SsrStore:
    def __init__(self) -> None:
        self._orbits: dict[int, list[_Entry]] = {}
        self._clocks: dict[int, list[_Entry]] = {}

    def __bool__(self) -> bool:
        return bool(self._orbits)

    def add(self, message: SsrOrbits | SsrClocks) -> None:
        store = self._orbits if isinstance(message, SsrOrbits) else self._clocks
        for row, sat in enumerate(message.sat.tolist()):
            entries = store.setdefault(sat, [])
            first = bisect_left(entries, message.time.ns, key=_time_ns)
            end = bisect_right(entries, message.time.ns, key=_time_ns)
            entries[first:end] = [_Entry(message, row)]

    def events(self) -> list[SsrOrbits | SsrClocks]:
        lists = (*self._orbits.values(), *self._clocks.values())
        return list({id(each.message): each.message for some in lists for each in some}.values())

    def correction(self, sat: int, time: GpsTime) -> SsrCorrection | None:
        """The newest fresh clock, with the orbit that was in force when that clock was issued.

        A clock correction names no ephemeris: it belongs to that of its orbit correction.
        """
        clocks, orbits = self._clocks.get(sat, []), self._orbits.get(sat, [])
        clock = _latest(clocks, time.ns) or _latest(clocks, time.ns + _EARLY_NS)
        orbit = _latest(orbits, clock.time_ns) if clock else None
        if clock is None or orbit is None or not (clock.fresh_at(time) and orbit.fresh_at(time)):
            return None
        assert isinstance(orbit.message, SsrOrbits) and isinstance(clock.message, SsrClocks)
        if orbit.message.iod_ssr != clock.message.iod_ssr:
            return None
        rate_m_s = orbit.message.rate_m_s[orbit.row]
        offset_m = orbit.message.offset_m[orbit.row] + rate_m_s * orbit.since_reference_s(time)
        c0, c1, c2 = clock.message.polynomial_m[clock.row].tolist()
        since_s = clock.since_reference_s(time)
        return SsrCorrection(
            issue=int(orbit.message.issue[orbit.row]),
            orbit_m=tuple(offset_m.tolist()),
            clock_m=c0 + (c1 + c2 * since_s) * since_s,
            clock_age_s=abs(time - clock.message.time),
        )

    def prune(self, before: GpsTime) -> None:
        for entries in (*self._orbits.values(), *self._clocks.values()):
            entries[:] = [entry for entry in entries if entry.fresh_at(before)]


def corrected_states(broadcast: Matrix, corrections: Sequence[SsrCorrection]) -> Matrix:
    """Broadcast states made precise. The axes follow the Earth-fixed velocity, as RTCM's do."""
    position_m, velocity_m_s = broadcast[:, POSITION], broadcast[:, VELOCITY]
    along = velocity_m_s / np.linalg.norm(velocity_m_s, axis=1, keepdims=True)
    across = np.cross(position_m, velocity_m_s)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    axes = np.stack([np.cross(along, across), along, across], axis=1)
    offsets_m = np.array([correction.orbit_m for correction in corrections]).reshape(-1, 3)
    states = broadcast.copy()
    states[:, POSITION] -= np.einsum("si,sij->sj", offsets_m, axes)
    states[:, CLOCK] += np.array([correction.clock_m for correction in corrections]) / LIGHT_M_S
    return states


class BiasStore:
    """Code biases of satellites. Of those valid at a time, the one that began last counts."""

    def __init__(self) -> None:
        self._spans: dict[tuple[int, int], list[tuple[int, int, float]]] = {}
        self.revision = 0
        """Grows whenever a bias changes."""

    def __bool__(self) -> bool:
        return bool(self._spans)

    def add(self, biases: CodeBiases) -> None:
        start_ns, end_ns = biases.start.ns, biases.end.ns
        rows = zip(biases.sat.tolist(), biases.signal.tolist(), biases.bias_m.tolist(), strict=True)
        for sat, signal, bias_m in rows:
            spans = self._spans.setdefault((sat, signal), [])
            at = bisect_right(spans, start_ns, key=lambda span: span[0])
            if at and spans[at - 1][2] == bias_m and spans[at - 1][1] >= start_ns:
                spans[at - 1] = (spans[at - 1][0], max(end_ns, spans[at - 1][1]), bias_m)
            else:
                spans.insert(at, (start_ns, end_ns, bias_m))
                self.revision += 1

    def events(self) -> list[CodeBiases]:
        """One for each span of time, the earliest first."""
        rows: dict[tuple[int, int], list[tuple[int, int, float]]] = {}
        for (sat, signal), spans in self._spans.items():
            for start_ns, end_ns, bias_m in spans:
                rows.setdefault((start_ns, end_ns), []).append((sat, signal, bias_m))
        return [
            CodeBiases(GpsTime(start_ns), GpsTime(end_ns), *map(np.array, zip(*some, strict=True)))
            for (start_ns, end_ns), some in sorted(rows.items())
        ]

    def bias_m(self, sat: int, signal: int, time: GpsTime) -> float | None:
        spans = self._spans.get((sat, signal), [])
        for index in reversed(range(bisect_right(spans, time.ns, key=lambda span: span[0]))):
            if time.ns <= spans[index][1]:
                return spans[index][2]
        return None

    def prune(self, before: GpsTime) -> None:
        for spans in self._spans.values():
            spans[:] = [span for span in spans if span[1] >= before.ns]


def _latest(entries: list[_Entry], time_ns: int) -> _Entry | None:
    end = bisect_right(entries, time_ns, key=_time_ns)
    return entries[end - 1] if end else None


def _time_ns(entry: _Entry) -> int:
    return entry.time_ns
