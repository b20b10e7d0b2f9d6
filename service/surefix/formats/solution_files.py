"""Solution records as files: JSON Lines, CSV, RTKLIB's pos, NMEA and GPX. Each is streamed."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import BinaryIO

from surefix import __version__
from surefix.errors import InputError
from surefix.formats.nmea import encode_record
from surefix.messages import Position, Precision, SolutionRecord, satellites_used, to_json

_Records = Iterable[SolutionRecord]


def _jsonl(records: _Records) -> Iterator[bytes]:
    return (to_json(record) + b"\n" for record in records)


def _nmea(records: _Records) -> Iterator[bytes]:
    return map(encode_record, records)


_CSV_COLUMNS = (
    "station", "time_utc", "gps_week", "gps_tow_s", "fix", "state", "lat_deg", "lon_deg",
    "height_m", "x_m", "y_m", "z_m", "sigma_east_m", "sigma_north_m", "sigma_up_m",
    "hpl_m", "vpl_m", "speed_m_s", "course_deg", "satellites", "age_s",
)  # fmt: skip
_ATTITUDE_COLUMNS = ("heading_deg", "heading_sigma_deg", "pitch_deg", "rate_of_turn_deg_min")


def _csv(records: _Records) -> Iterator[bytes]:
    records = iter(records)
    first = list(islice(records, 1))
    columns = _CSV_COLUMNS + _ATTITUDE_COLUMNS * any(record["attitude"] for record in first)
    line = io.StringIO()
    writer = csv.writer(line)
    for row in chain([columns], map(_csv_row, chain(first, records))):
        writer.writerow(row)
        yield line.getvalue().encode()
        line.seek(0)
        line.truncate()


def _csv_row(record: SolutionRecord) -> tuple[object, ...]:
    position, precision, integrity = record["position"], record["precision"], record["integrity"]
    velocity, corrections = record["velocity"], record["corrections"]
    attitude, place = record["attitude"], [""] * 9
    if position and precision:
        sigmas_m = [math.sqrt(precision["cov_enu_m2"][axis][axis]) for axis in range(3)]
        lengths_m = [position["height_m"], *position["ecef_m"], *sigmas_m]
        place = [f"{position['lat_deg']:.10f}", f"{position['lon_deg']:.10f}", *_fixed(*lengths_m)]
    station = record["station"]
    return (
        f"'{station}" if station.startswith(tuple("=+-@\t\r")) else station,  # never a formula
        record["time_utc"],
        record["gps_week"],
        record["gps_tow_s"],
        record["fix"],
        integrity["state"],
        *place,
        *_fixed(integrity["hpl_m"], integrity["vpl_m"]),
        *(_fixed(velocity["speed_m_s"], velocity["course_deg"]) if velocity else ("", "")),
        satellites_used(record),
        *_fixed(corrections["age_s"] if corrections else None),
        *(_fixed(*itemgetter(*_ATTITUDE_COLUMNS)(attitude)) if attitude else ()),
    )


def _fixed(*values: float | None) -> list[str]:
    return ["" if value is None else f"{value:.4f}" for value in values]


_POS_QUALITY = {"fixed": 1, "float": 2, "dgnss": 4, "single": 5, "ppp": 6}
_POS_HEADER = (
    f"% program   : surefix {__version__}\n"
    "% Q is 1 fixed, 2 float, 4 dgnss, 5 single or 6 ppp; ns counts the satellites used\n"
    "%  GPST              x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns     sdx(m)     sdy(m)"
    "     sdz(m)    sdxy(m)    sdyz(m)    sdzx(m) age(s)  ratio\n"
)


def _pos(records: _Records) -> Iterator[bytes]:
    yield _POS_HEADER.encode()
    for record in records:
        if record["position"] and record["precision"]:
            if record["integrity"]["state"] == "unsafe":  # the format has no column for it
                yield b"% the next position is unsafe\n"
            yield _pos_line(record, record["position"], record["precision"]).encode()


def _pos_line(record: SolutionRecord, position: Position, precision: Precision) -> str:
    from surefix.gnss.frames import enu_axes  # only this format needs numpy

    axes = enu_axes(position["ecef_m"])
    cov_m2 = (axes.T @ precision["cov_enu_m2"] @ axes).tolist()
    terms_m2 = (cov_m2[i][j] for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (2, 0)))
    # Six decimals, since four round a covariance of millimetres into one that is not valid.
    roots = " ".join(f"{math.copysign(math.sqrt(abs(term)), term):10.6f}" for term in terms_m2)
    place = " ".join(f"{axis_m:14.4f}" for axis_m in position["ecef_m"])
    age_s = record["corrections"]["age_s"] if record["corrections"] else 0.0
    ratio = (record["ambiguities"] and record["ambiguities"]["ratio"]) or 0.0
    return (
        f"{record['gps_week']:4d} {record['gps_tow_s']:10.3f} {place} "
        f"{_POS_QUALITY[record['fix']]:3d} {satellites_used(record):3d} {roots} "
        f"{age_s:6.2f} {min(ratio, 999.9):6.1f}\n"
    )


def _gpx(records: _Records) -> Iterator[bytes]:
    """A track for each station, broken wherever there is no position or an unsafe one."""
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<gpx version="1.1" creator="surefix {__version__}" '
        'xmlns="http://www.topografix.com/GPX/1/1">\n'
    ).encode()
    for station, track in groupby(records, lambda record: record["station"]):
        name = html.escape(re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", station))
        yield f"<trk><name>{name}</name>\n".encode()
        for (solved, _), segment in groupby(track, _gpx_segment):
            if solved:
                yield b"<trkseg>\n"
                for record in segment:
                    if record["position"]:
                        yield _gpx_point(record, record["position"]).encode()
                yield b"</trkseg>\n"
        yield b"</trk>\n"
    yield b"</gpx>\n"


def _gpx_segment(record: SolutionRecord) -> tuple[bool, bool]:
    return record["position"] is not None, record["integrity"]["state"] == "unsafe"


def _gpx_point(record: SolutionRecord, position: Position) -> str:
    separation_m = position.get("geoid_separation_m") or 0.0
    state = record["integrity"]["state"]
    fix = "none" if state == "unsafe" else "dgps" if record["corrections"] else "3d"
    return (
        f'<trkpt lat="{position["lat_deg"]:.10f}" lon="{position["lon_deg"]:.10f}">'
        f"<ele>{position['height_m'] - separation_m:.4f}</ele><time>{record['time_utc']}</time>"
        f"<geoidheight>{separation_m:.4f}</geoidheight><type>{record['fix']}, {state}</type>"
        f"<fix>{fix}</fix><sat>{satellites_used(record)}</sat></trkpt>\n"
    )


_WRITERS: dict[str, Callable[[_Records], Iterator[bytes]]] = {
    "jsonl": _jsonl,
    "csv": _csv,
    "pos": _pos,
    "nmea": _nmea,
    "gpx": _gpx,
}
FORMATS = tuple(_WRITERS)


def write_records(records: _Records, format: str, out: BinaryIO) -> None:
    """Write each record as it comes. `pos` and `gpx` leave out the epochs without a position."""
    if format not in _WRITERS:
        raise InputError(f"unknown format {format!r}: choose one of {', '.join(FORMATS)}")
    for piece in _WRITERS[format](records):
        out.write(piece)
