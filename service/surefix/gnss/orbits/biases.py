"""Satellites' code or phase biases, kept by signal and looked up by time."""

from bisect import bisect_left, bisect_right
from functools import cache
from typing import NamedTuple

import numpy as np

from surefix.gnss.events import CodeBiases, PhaseBiases, Source
from surefix.gnss.keys import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    signal_id,
    signal_name,
    system_of,
)
from surefix.gnss.time import GpsTime

# Codes that leave a satellite together: the ways to track one code, or the data and pilot
# components of one signal. Their biases agree to about a decimetre.
_LIKE_CODES = {
    GPS: ("1PWY", "1SLX", "2PWY", "2SLX", "5IQX"),
    GLONASS: ("3IQX", "4ABX", "6ABX"),
    GALILEO: ("1BCX", "5IQX", "6BCX", "7IQX", "8IQX"),
    BEIDOU: ("1DPX", "2IQX", "5DPX", "6IQX", "7IQX", "7DPZ", "8DPX"),
    QZSS: ("1SLX", "2SLX", "5IQX", "6SLX"),
}
_FIRST_BANDS = signal_id("1C"), signal_id("2I")


class Span(NamedTuple):
    start_ns: int
    end_ns: int
    bias_m: float
    discontinuity: int


class Biases(NamedTuple):
    """Those that go with one source's clocks."""

    source: Source
    code: "BiasStore"
    phase: "BiasStore"

    def version(self, time: GpsTime) -> object:
        """The same for as long as every bias is."""
        return self.source, self.code.version(time), self.phase.version(time)


class BiasStore:
    """Biases of one kind. Of those valid at a time, the one that began last counts."""

    def __init__(self, source: Source, *, phase: bool = False) -> None:
        self._source, self._phase = source, phase
        self._spans: dict[tuple[int, int], list[Span]] = {}
        self._changes_ns: list[int] = []
        self._revision = 0

    def __bool__(self) -> bool:
        return bool(self._spans)

    def version(self, time: GpsTime) -> tuple[int, int]:
        return self._revision, bisect_right(self._changes_ns, time.ns)

    def add(self, biases: CodeBiases | PhaseBiases) -> None:
        start_ns, end_ns = biases.start.ns, biases.end.ns
        counts = biases.discontinuity if isinstance(biases, PhaseBiases) else 0 * biases.sat
        columns = (each.tolist() for each in (biases.sat, biases.signal, biases.bias_m, counts))
        for sat, signal, bias_m, count in zip(*columns, strict=True):
            spans = self._spans.setdefault((sat, signal), [])
            at = bisect_right(spans, start_ns, key=_start_ns)
            if at and spans[at - 1][2:] == (bias_m, count) and spans[at - 1].end_ns >= start_ns:
                spans[at - 1] = spans[at - 1]._replace(end_ns=max(end_ns, spans[at - 1].end_ns))
            else:
                spans.insert(at, Span(start_ns, end_ns, bias_m, count))
        self._revision += 1
        for change_ns in (start_ns, end_ns + 1):
            at = bisect_left(self._changes_ns, change_ns)
            self._changes_ns[at : bisect_right(self._changes_ns, change_ns)] = [change_ns]

    def events(self) -> list[CodeBiases | PhaseBiases]:
        """One for each span of time, the earliest first."""
        rows: dict[tuple[int, int], list[tuple[int, int, float, int]]] = {}
        for key, spans in self._spans.items():
            for span in spans:
                rows.setdefault(span[:2], []).append((*key, span.bias_m, span.discontinuity))
        found: list[CodeBiases | PhaseBiases] = []
        for (start_ns, end_ns), some in sorted(rows.items()):
            sat, signal, bias_m, counts = map(np.array, zip(*some, strict=True))
            head = GpsTime(start_ns), GpsTime(end_ns), sat, signal, bias_m
            found.append(
                PhaseBiases(*head, counts, self._source)
                if self._phase
                else CodeBiases(*head, self._source)
            )
        return found

    def bias_m(self, sat: int, signal: int, time: GpsTime) -> float | None:
        span = self.find(sat, signal, time)
        return span.bias_m if span else None

    def find(self, sat: int, signal: int, time: GpsTime) -> Span | None:
        """The signal's own bias, or else that of an equivalent signal."""
        for like in _equivalents(system_of(sat), signal, self._phase):
            spans = self._spans.get((sat, like), ())
            for index in reversed(range(bisect_right(spans, time.ns, key=_start_ns))):
                if time.ns <= spans[index].end_ns:
                    return None if np.isnan(spans[index].bias_m) else spans[index]
        return None

    def serves(self, sat: int, time: GpsTime) -> bool:
        """Whether the satellite has a bias for GPS's L1 or its like."""
        return any(self.find(sat, signal, time) for signal in _FIRST_BANDS)

    def prune(self, before: GpsTime) -> None:
        for spans in self._spans.values():
            spans[:] = [span for span in spans if span.end_ns >= before.ns]
        del self._changes_ns[: bisect_left(self._changes_ns, before.ns)]
        self._revision += 1


@cache
def _equivalents(system: int, signal: int, phase: bool) -> tuple[int, ...]:
    """The signal itself comes first. A band has one carrier, and so one phase bias."""
    band, mode = tuple(signal_name(signal))
    families = [each[1:] for each in _LIKE_CODES.get(system, ()) if each[0] == band]
    modes = "CWPXQILSBDZY" if phase else "".join(each for each in families if mode in each)
    return (signal, *(signal_id(band + each) for each in modes if each != mode))


def _start_ns(span: Span) -> int:
    return span.start_ns
