"""One service's state-space corrections, kept by satellite and looked up by time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from typing import Generic, TypeVar

import numpy as np

from surefix.arrays import Matrix
from surefix.gnss.events import (
    CodeBiases,
    Correction,
    PhaseBiases,
    Source,
    SsrAccuracies,
    SsrClocks,
    SsrOrbits,
)
from surefix.gnss.orbits.biases import BiasStore
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, VELOCITY
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import SECOND_NS, GpsTime

MAX_AGE_S = 90.0
"""Of a correction that states no validity, beyond its update interval."""
_EARLY_NS = 10 * SECOND_NS  # a correction may be stamped a little after the epoch that it serves

_Message = TypeVar("_Message", SsrOrbits, SsrClocks, SsrAccuracies)


@dataclass(frozen=True, slots=True)
class _Entry(Generic[_Message]):
    """One satellite's row of one message."""

    message: _Message
    row: int

    def fresh_at(self, time: GpsTime) -> bool:
        message = self.message
        return time - message.time <= (message.valid_s or MAX_AGE_S + message.interval_s)

    def since_reference_s(self, time: GpsTime) -> float:
        """Polynomials refer to the middle of the update interval, unless that is the shortest."""
        interval_s = self.message.interval_s
        return time - self.message.time - (interval_s / 2 if interval_s > 1 else 0.0)


class _History(Generic[_Message]):
    """The messages of one kind, by satellite and in the order of their times."""

    def __init__(self) -> None:
        self.by_sat: dict[int, list[_Entry[_Message]]] = {}

    def add(self, message: _Message) -> None:
        for row, sat in enumerate(message.sat.tolist()):
            entries = self.by_sat.setdefault(sat, [])
            first = bisect_left(entries, message.time.ns, key=_time_ns)
            end = bisect_right(entries, message.time.ns, key=_time_ns)
            entries[first:end] = [_Entry(message, row)]

    def fresh(self, sat: int, time: GpsTime, issued_by_ns: int) -> Iterator[_Entry[_Message]]:
        """The newest first."""
        entries = self.by_sat.get(sat, [])
        for index in reversed(range(bisect_right(entries, issued_by_ns, key=_time_ns))):
            if not entries[index].fresh_at(time):
                return
            yield entries[index]

    def latest(
        self, sat: int, time: GpsTime, issued_by_ns: int, iod_ssr: int
    ) -> _Entry[_Message] | None:
        fresh = self.fresh(sat, time, issued_by_ns)
        return next((entry for entry in fresh if entry.message.iod_ssr == iod_ssr), None)

    def messages(self) -> list[_Message]:
        every = (entry.message for entries in self.by_sat.values() for entry in entries)
        return list({id(message): message for message in every}.values())

    def prune(self, before: GpsTime) -> None:
        for entries in self.by_sat.values():
            entries[:] = dropwhile(lambda entry: not entry.fresh_at(before), entries)


@dataclass(frozen=True, slots=True)
class SsrCorrection:
    """An orbit and a clock correction that belong together, evaluated at one time."""

    issue: int
    orbit_m: tuple[float, float, float]
    clock_m: float
    clock_age_s: float
    stated_sigma_m: float
    """The service's user range accuracy, or zero if it states none."""
    provider: int
    regional: bool


class SsrStore:
    """Each service has a clock datum and biases of its own, so no two share a store."""

    def __init__(self, source: Source, code_biases: BiasStore | None = None) -> None:
        self.source = source
        self.code_biases = BiasStore(source) if code_biases is None else code_biases
        self.phase_biases = BiasStore(source, phase=True)
        self._orbits: _History[SsrOrbits] = _History()
        self._clocks: _History[SsrClocks] = _History()
        self._high_rate_clocks: _History[SsrClocks] = _History()
        self._accuracies: _History[SsrAccuracies] = _History()

    def __bool__(self) -> bool:
        return bool(self._orbits.by_sat)

    def add(self, message: Correction) -> None:
        match message:
            case SsrOrbits():
                self._orbits.add(message)
            case SsrClocks():
                (self._high_rate_clocks if message.high_rate else self._clocks).add(message)
            case SsrAccuracies():
                self._accuracies.add(message)
            case CodeBiases():
                self.code_biases.add(message)
            case PhaseBiases():
                self.phase_biases.add(message)

    def events(self) -> list[Correction]:
        return [
            *self._orbits.messages(),
            *self._clocks.messages(),
            *self._high_rate_clocks.messages(),
            *self._accuracies.messages(),
            *self.code_biases.events(),
            *self.phase_biases.events(),
        ]

    def correction(self, sat: int, time: GpsTime) -> SsrCorrection | None:
        """The newest fresh clock that has an orbit: the one in force when that clock was issued.

        A clock correction names no ephemeris: it belongs to that of its orbit correction.
        """
        for issued_by_ns in (time.ns, time.ns + _EARLY_NS):
            for clock in self._clocks.fresh(sat, time, issued_by_ns):
                if math.isnan(clock.message.polynomial_m[clock.row, 0]):
                    return None
                if orbit := self._orbits.latest(sat, time, _time_ns(clock), clock.message.iod_ssr):
                    return self._evaluated(sat, time, orbit, clock)
        return None

    def prune(self, before: GpsTime) -> None:
        self.prune_orbits_and_clocks(before)
        self.code_biases.prune(before)
        self.phase_biases.prune(before)

    def prune_orbits_and_clocks(self, before: GpsTime) -> None:
        for history in (self._orbits, self._clocks, self._high_rate_clocks, self._accuracies):
            history.prune(before)

    def _evaluated(
        self, sat: int, time: GpsTime, orbit: _Entry[SsrOrbits], clock: _Entry[SsrClocks]
    ) -> SsrCorrection | None:
        orbits, iod_ssr, measured = orbit.message, clock.message.iod_ssr, clock.message.time
        rate_m_s = orbits.rate_m_s[orbit.row]
        offset_m = (orbits.offset_m[orbit.row] + rate_m_s * orbit.since_reference_s(time)).tolist()
        if math.isnan(sum(offset_m)):
            return None
        c0, c1, c2 = clock.message.polynomial_m[clock.row].tolist()
        since_s = clock.since_reference_s(time)
        # A high-rate term completes the polynomial that it follows, and no later one.
        fast = self._high_rate_clocks.latest(sat, time, time.ns, iod_ssr)
        if fast and fast.message.time >= measured:
            c0, measured = c0 + fast.message.polynomial_m[fast.row, 0].item(), fast.message.time
        stated = self._accuracies.latest(sat, time, time.ns + _EARLY_NS, iod_ssr)
        return SsrCorrection(
            issue=int(orbits.issue[orbit.row]),
            orbit_m=tuple(offset_m),
            clock_m=c0 + (c1 + c2 * since_s) * since_s,
            clock_age_s=abs(time - measured),
            stated_sigma_m=float(stated.message.sigma_m[stated.row]) if stated else 0.0,
            provider=orbits.provider,
            regional=orbits.regional,
        )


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


def _time_ns(entry: _Entry[_Message]) -> int:
    return entry.message.time.ns
