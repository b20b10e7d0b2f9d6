"""State-space corrections, their accuracies and biases, in RTCM's messages and the IGS's."""

import math

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3 import ssr_layouts as layouts
from surefix.formats.rtcm3.bits import BitReader, Layout, MalformedError, Values
from surefix.formats.rtcm3.cells import time_tag
from surefix.formats.rtcm3.ssr_layouts import IGS_KINDS, IGS_NUMBER, INTERVALS_S, RTCM_KINDS, Kind
from surefix.formats.stream.dating import Calendar, Tag
from surefix.gnss.events import CodeBiases, Event, PhaseBiases, SsrAccuracies, SsrClocks, SsrOrbits
from surefix.gnss.keys import GPS, sat_key
from surefix.gnss.orbits.ssr import MAX_AGE_S
from surefix.gnss.time import GpsTime

NUMBERS = frozenset({*RTCM_KINDS, IGS_NUMBER})
BIAS_LIFE_S = 3600  # after the message and its update interval; code biases drift over months


def read_ssr(number: int, payload: bytes, calendar: Calendar) -> list[Event]:
    reader = BitReader(payload, start=12)
    kind = IGS_KINDS.get(reader.take(11) & 0xFF) if number == IGS_NUMBER else RTCM_KINDS[number]
    if kind is None:
        return []
    header = reader.read(layouts.header_layout(kind))
    tag = time_tag(GPS if kind.igs else kind.system, 1000 * header["time_s"])
    rows = [_satellite(reader, kind) for _ in range(header["satellites"])]
    if reader.bits_left >= 16 and kind.content != "code_biases":
        raise MalformedError("it is longer than its satellites need, as in a superseded draft")
    rows = [row for row in rows if row["prn"]]
    if kind.content in layouts.BIASES:
        return _biases(kind, rows, INTERVALS_S[header["interval"]], tag, calendar)
    time = calendar.date(tag)
    return _corrections(kind, rows, header, time) if rows else []


def _satellite(reader: BitReader, kind: Kind) -> Values:
    row = reader.read(layouts.satellite_layout(kind))
    row["entries"] = [
        reader.read(layouts.BIASES[kind.content]) for _ in range(row.get("biases", 0))
    ]
    return row


def _corrections(kind: Kind, rows: list[Values], header: Values, time: GpsTime) -> list[Event]:
    sat = np.array([sat_key(kind.system, row["prn"]) for row in rows], np.int64)
    head = (time, float(INTERVALS_S[header["interval"]]), header["iod_ssr"], sat)
    events: list[Event] = []
    if kind.content in ("orbits", "both"):
        issue = np.array([row["issue"] for row in rows], np.int64)
        offset_m, rate_m_s = _table(rows, layouts.OFFSETS), _table(rows, layouts.RATES)
        about = {"provider": header["provider"], "regional": bool(header["regional"])}
        events.append(SsrOrbits(*head, issue, offset_m, rate_m_s, **about))
    if kind.content in ("clocks", "both", "high_rate"):
        high_rate = kind.content == "high_rate"
        events.append(SsrClocks(*head, _table(rows, layouts.CLOCK), high_rate=high_rate))
    if kind.content == "accuracies":
        events.append(SsrAccuracies(*head, np.array([layouts.URA_M[row["ura"]] for row in rows])))
    return events


def _table(rows: list[Values], columns: Layout) -> Matrix:
    return np.array([[row.get(column.name, 0.0) for column in columns] for row in rows])


def _biases(
    kind: Kind, rows: list[Values], interval_s: int, tag: Tag, calendar: Calendar
) -> list[Event]:
    """The biases as sent are added to the observation, so their sign is turned."""
    entries: dict[tuple[int, int], Values] = {}
    for row in rows:
        for entry in row["entries"]:
            if signal := layouts.signals(kind).get(entry["signal"]):
                # Real streams label a further signal 0 when they have no number for it.
                entries.setdefault((sat_key(kind.system, row["prn"]), signal), entry)
    # Some services repeat biases under the time they were made, so that is not the present.
    now = calendar.now or calendar.date(tag)
    start = calendar.place(tag, now)
    if not entries:
        return []
    sat, signals = np.array(list(entries), np.int64).T
    bias_m = np.array([-e["bias_m"] if e.get("integer", 1) else math.nan for e in entries.values()])
    due = max(start, now) + interval_s
    if kind.content == "code_biases":
        return [CodeBiases(start, due + BIAS_LIFE_S, sat, signals, bias_m, "rtcm")]
    counts = np.array([entry["discontinuity"] for entry in entries.values()], np.int64)
    return [PhaseBiases(start, due + MAX_AGE_S, sat, signals, bias_m, counts, "rtcm")]
