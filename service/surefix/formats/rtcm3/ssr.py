"""State-space corrections to orbits, clocks and code biases, in RTCM's messages and the IGS's."""

import numpy as np

from surefix.arrays import Matrix
from surefix.formats.rtcm3 import ssr_layouts as layouts
from surefix.formats.rtcm3.bits import BitReader, Layout, MalformedError, Values
from surefix.formats.rtcm3.cells import time_tag
from surefix.formats.rtcm3.ssr_layouts import IGS_KINDS, IGS_NUMBER, INTERVALS_S, RTCM_KINDS, Kind
from surefix.formats.stream.dating import Calendar, Tag
from surefix.gnss.events import CodeBiases, Event, SsrClocks, SsrOrbits
from surefix.gnss.keys import GPS, sat_key

NUMBERS = frozenset({*RTCM_KINDS, IGS_NUMBER})
BIAS_LIFE_S = 3600  # after the message and its update interval; code biases drift over months


def read_ssr(number: int, payload: bytes, calendar: Calendar) -> list[Event]:
    reader = BitReader(payload, start=12)
    kind = IGS_KINDS.get(reader.take(11) & 0xFF) if number == IGS_NUMBER else RTCM_KINDS[number]
    if kind is None:
        return []
    header = reader.read(layouts.header_layout(kind))
    tag = time_tag(GPS if kind.igs else kind.system, 1000 * header["time_s"])
    if kind.content == "biases":
        return _biases(reader, kind, header, tag, calendar)
    rows = [reader.read(layouts.satellite_layout(kind)) for _ in range(header["satellites"])]
    if reader.bits_left >= 16:
        raise MalformedError("it is longer than its satellites need, as in a superseded draft")
    head = (calendar.date(tag), float(INTERVALS_S[header["interval"]]), header["iod_ssr"])
    rows = [row for row in rows if row["prn"]]
    sat = np.array([sat_key(kind.system, row["prn"]) for row in rows], np.int64)
    events: list[Event] = []
    if rows and kind.content != "clocks":
        issue = np.array([row["issue"] for row in rows], np.int64)
        offset_m, rate_m_s = _table(rows, layouts.OFFSETS), _table(rows, layouts.RATES)
        events.append(SsrOrbits(*head, sat, issue, offset_m, rate_m_s))
    if rows and kind.content != "orbits":
        events.append(SsrClocks(*head, sat, _table(rows, layouts.CLOCK)))
    return events


def _table(rows: list[Values], columns: Layout) -> Matrix:
    return np.array([[row[column.name] for column in columns] for row in rows])


def _biases(
    reader: BitReader, kind: Kind, header: Values, tag: Tag, calendar: Calendar
) -> list[Event]:
    """The biases as sent are added to the code, so their sign is turned."""
    biases_m: dict[tuple[int, int], float] = {}
    for _ in range(header["satellites"]):
        satellite = reader.read(layouts.satellite_layout(kind))
        for entry in [reader.read(layouts.BIAS) for _ in range(satellite["biases"])]:
            if signal := layouts.signals(kind).get(entry["signal"]):
                # Real streams label a further signal 0 when they have no number for it.
                key = (sat_key(kind.system, satellite["prn"]), signal)
                biases_m.setdefault(key, -entry["bias_m"])
    # Some services repeat biases under the time they were made, so that is not the present.
    now = calendar.now or calendar.date(tag)
    start = calendar.place(tag, now)
    end = max(start, now) + (INTERVALS_S[header["interval"]] + BIAS_LIFE_S)
    if not biases_m:
        return []
    sat, signals = np.array(list(biases_m), np.int64).T
    return [CodeBiases(start, end, sat, signals, np.array(list(biases_m.values())))]
