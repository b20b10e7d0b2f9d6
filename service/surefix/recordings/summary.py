"""What a file holds, for `surefix inspect`."""

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from surefix.arrays import Ints
from surefix.formats.antex import read_calibrations
from surefix.formats.clk import read_clk
from surefix.formats.common import text
from surefix.formats.sp3 import read_sp3
from surefix.formats.stream.dating import NO_DATE, WRONG_DATE
from surefix.gnss.events import (
    CodeBiases,
    Ephemeris,
    Event,
    Interference,
    LeapSeconds,
    ObservationEpoch,
    PhaseBiases,
    RangeCorrections,
    ReceiverFix,
    Skipped,
    SsrAccuracies,
    SsrClocks,
    SsrOrbits,
    StationInfo,
)
from surefix.gnss.keys import SAT_LIMIT, SIGNAL_LIMIT, SYSTEMS, sat_name, signal_name, system_of
from surefix.gnss.models.antennas import Calibration
from surefix.gnss.orbits.products import ClockTable, OrbitTable
from surefix.gnss.time import GpsTime
from surefix.recordings.complaints import WARNINGS_PER_REASON, describe
from surefix.recordings.files import midday, source_events, stream_events
from surefix.recordings.kinds import Kind, kind_of
from surefix.recordings.unpacking import Source

Content: TypeAlias = Event | OrbitTable | ClockTable | Calibration
Summary: TypeAlias = dict[str, Any]

_ANY_DATE = GpsTime.from_calendar(2024, 1, 3, 12)  # lets an undated stream's epochs be counted
_PRODUCT_READERS = {"sp3": read_sp3, "clk": read_clk, "antex": read_calibrations}
# These bear the time at which they were sent. Biases may be repeated for hours under one time.
_TIMELY = {"epochs": 0, "ssr_clocks": 1, "ssr_orbits": 1}
_OTHER_NAMES = {
    SsrOrbits: "ssr_orbits",
    SsrClocks: "ssr_clocks",
    SsrAccuracies: "ssr_accuracies",
    ReceiverFix: "receiver_fixes",
}


def summarise(path: Path, date: datetime.date | None = None) -> Summary:
    """A JSON-ready description. An undated stream is counted, but `first` and `last` are null."""
    summary, tally = _read(path, midday(date))
    if date and WRONG_DATE in tally.skipped and path.is_file():
        own = summarise(path)
        notice = f"the stream contradicts --date {date}; its own date is used"
        return own | {"warnings": [notice, *own["warnings"]]}
    if date or NO_DATE not in tally.skipped or not path.is_file():
        return summary
    if tally.spans.get("epochs"):  # a date that came late serves from the start
        return _read(path, tally.spans["epochs"][0])[0]
    counted = _read(path, _ANY_DATE)[0]
    request = "the file holds no dates: give its first day as --date YYYY-MM-DD"
    return counted | {
        "first": None,
        "last": None,
        "needs_date": True,
        "warnings": [request, *counted["warnings"]],
    }


def _read(path: Path, near: GpsTime | None) -> tuple[Summary, "_Tally"]:
    tally = _Tally()
    with Source(path) as source:
        kind = kind_of(source)
        about: Summary = {"file": str(path), "format": kind, "version": _version(kind, source.head)}
        for item in _contents(source, kind, near, about):
            tally.add(item)
    return about | {"compression": source.layers} | tally.summary(), tally


def _contents(
    source: Source, kind: Kind, near: GpsTime | None, about: Summary
) -> Iterator[Content]:
    """At a stream's end, `about` is told of its protocols and messages."""
    if kind in _PRODUCT_READERS:
        yield from chain(_PRODUCT_READERS[kind](text.numbered_lines(source.chunks)), source.losses)
    elif kind == "stream":
        from surefix.formats.stream.decoder import StreamDecoder

        decoder = StreamDecoder(near)
        yield from stream_events(source, decoder)
        about["format"] = "+".join(sorted(decoder.formats, reverse=True))
        about["frames"], about["has_messages"] = decoder.frames, decoder.has.messages
        if messages := sorted(decoder.rtcm3.messages.items()):
            about["rtcm3_messages"] = {str(number): count for number, count in messages}
    else:
        yield from source_events(source, near)


def _version(kind: Kind, head: bytes) -> str | None:
    if kind == "stream":
        return None
    words = head.decode("latin-1").split(maxsplit=2)
    version = words[0][1] if kind == "sp3" else words[kind == "bias-sinex" and len(words) > 1]
    return version[:9]


class _Tally:
    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.spans: dict[str, tuple[GpsTime, GpsTime]] = {}
        self._counts: Counter[str] = Counter()
        self._ephemerides: Counter[str] = Counter()
        self._intervals_ms: Counter[int] = Counter()
        self._sats = np.zeros(SAT_LIMIT, np.bool_)
        self._signals = np.zeros((len(SYSTEMS), SIGNAL_LIMIT), np.bool_)
        self._station = StationInfo()
        self._warnings: list[str] = []

    def add(self, item: Content) -> None:
        if isinstance(item, ObservationEpoch):
            if "epochs" in self.spans:
                self._intervals_ms[round(1000 * (item.time - self.spans["epochs"][1]))] += 1
            self._note("epochs", 1, item.time)
            self._note_signals(item.sat, item.signal)
        elif isinstance(item, Ephemeris):
            self._note("ephemerides", 1, item.toe)
            self._ephemerides[SYSTEMS[system_of(item.sat)]] += 1
            self._sats[item.sat] = True
        elif isinstance(item, StationInfo):
            self._station = item.updated(self._station)
        elif isinstance(item, Skipped):
            self.skipped[item.reason] += 1
            if self.skipped[item.reason] <= WARNINGS_PER_REASON:
                self._warnings.append(describe(item))
        else:
            self._add_other(item)

    def _add_other(self, item: Content) -> None:
        if isinstance(item, RangeCorrections):  # their times are only within the hour
            self._counts["range_corrections"] += 1
            self._sats[item.sat] = True
        elif isinstance(item, SsrOrbits | SsrClocks | SsrAccuracies | ReceiverFix):
            self._note(_OTHER_NAMES[type(item)], 1, item.time)
            self._sats[getattr(item, "sat", [])] = True
        elif isinstance(item, OrbitTable | ClockTable):
            name = "orbit_epochs" if isinstance(item, OrbitTable) else "clock_epochs"
            self._note(name, len(item.time_ns), *map(GpsTime, item.time_ns[[0, -1]].tolist()))
            self._sats[item.sat] = True
        elif isinstance(item, CodeBiases | PhaseBiases):
            name = "code_biases" if isinstance(item, CodeBiases) else "phase_biases"
            self._note(name, len(item.sat), item.start)
            self._note_signals(item.sat, item.signal)
        elif isinstance(item, Interference):
            self._counts["interference_reports"] += 1
        elif isinstance(item, Calibration):
            self._counts["receiver_antennas" if item.sat is None else "satellite_antennas"] += 1
        elif not isinstance(item, LeapSeconds):
            self._counts["ionosphere_models"] += 1

    def _note(self, name: str, count: int, *times: GpsTime) -> None:
        self._counts[name] += count
        every = (*self.spans.get(name, ()), *times)
        self.spans[name] = min(every), max(every)

    def _note_signals(self, sat: Ints, signal: Ints) -> None:
        self._sats[sat] = self._signals[system_of(sat), signal] = True

    def summary(self) -> Summary:
        """`first` and `last` are of what tells the time best, or else of what there is most of."""
        ranked = sorted(self.spans, key=lambda name: (_TIMELY.get(name, 2), -self._counts[name]))
        first, last = (time.iso_utc() for time in self.spans[ranked[0]]) if ranked else (None, None)
        usual_ms = self._intervals_ms.most_common(1)
        other = {k: n for k, n in self._counts.items() if k not in ("epochs", "ephemerides")}
        return {
            "epochs": self._counts["epochs"],
            "first": first,
            "last": last,
            "needs_date": NO_DATE in self.skipped,
            "interval_s": usual_ms[0][0] / 1000 if usual_ms else None,
            "satellites": [sat_name(sat) for sat in np.flatnonzero(self._sats).tolist()],
            "signals": {
                system: [signal_name(signal) for signal in np.flatnonzero(seen).tolist()]
                for system, seen in zip(SYSTEMS, self._signals, strict=True)
                if seen.any()
            },
            "ephemerides": self._counts["ephemerides"],
            "ephemerides_by_system": dict(self._ephemerides),
            "other": other,
            "station": {k: v for k, v in asdict(self._station).items() if v is not None},
            "skipped": self.skipped.total(),
            "skipped_by_reason": dict(self.skipped),
            "warnings": self._warnings,
        }
