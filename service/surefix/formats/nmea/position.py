"""The sentences on position, motion and time.

An unsafe position keeps its coordinates, but every flag that old equipment knows says "not
valid". Only the navigational status tells it (U) from no position at all (V).
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from surefix.formats.nmea import heading, quality
from surefix.formats.nmea.epoch import Epoch
from surefix.formats.nmea.sentence import bearing, coordinate, first_that_fits, number, sentence
from surefix.messages import PositionRecord

_KNOT_M_S = 1852 / 3600
_GGA_QUALITY = {"none": 0, "single": 1, "dgnss": 2, "fixed": 4, "float": 5, "ppp": 5}
_MODE = {"none": "N", "single": "A", "dgnss": "D", "fixed": "R", "float": "F", "ppp": "P"}
_OLDER_MODE = _MODE | {"fixed": "D", "float": "D"}


class _Detail(NamedTuple):
    """The decimals of a minute of arc (the sixth is 2 mm), of heights and of the age."""

    arc: int
    height: int
    age: int
    station: bool


# What is given up, in turn, until a sentence fits.
_DETAILS = (
    _Detail(7, 3, 1, station=True),
    _Detail(6, 3, 1, station=True),
    _Detail(6, 3, 0, station=True),
    _Detail(6, 2, 0, station=True),
    _Detail(6, 2, 0, station=False),
    _Detail(5, 2, 0, station=False),
    _Detail(5, 1, 0, station=False),
)


def _place(epoch: Epoch, decimals: int) -> str:
    position = epoch.record["position"]
    if position is None:
        return ",,,"
    latitude = coordinate(position["lat_deg"], "NS", decimals)
    return f"{latitude},{coordinate(position['lon_deg'], 'EW', decimals)}"


def _heights(epoch: Epoch, decimals: int) -> tuple[str, str]:
    """Altitude and geoid separation, whose sum is the ellipsoidal height with or without a grid."""
    position = epoch.record["position"]
    if position is None:
        return "", ""
    separation_m = position.get("geoid_separation_m")
    if separation_m is None:
        return number(position["height_m"], decimals), "0.0"
    separation_m = round(separation_m, decimals)
    return number(position["height_m"] - separation_m, decimals), number(separation_m, decimals)


def _corrections(epoch: Epoch, detail: _Detail) -> tuple[str, str]:
    corrections = epoch.record["corrections"]
    if corrections is None:
        return "", ""
    name = corrections["station_id"] or ""
    numbered = detail.station and name.isascii() and name.isdecimal() and len(name) <= 4
    return number(abs(corrections["age_s"]), detail.age), name.zfill(4) if numbered else ""


def _geometry(epoch: Epoch) -> tuple[str, str]:
    return f"{sum(map(len, epoch.used.values())):02d}", number(epoch.dop["hdop"], 1)


def _motion(epoch: Epoch) -> tuple[str, str, str]:
    """Course, and speed in knots and in km/h."""
    velocity = epoch.record["velocity"]
    if velocity is None:
        return "", "", ""
    speed_m_s = velocity["speed_m_s"]
    course = bearing(velocity["course_deg"])
    return course, number(speed_m_s / _KNOT_M_S, 2), number(speed_m_s * 3.6, 2)


def _gga(epoch: Epoch) -> bytes:
    return first_that_fits(
        sentence(
            f"{epoch.talker}GGA",
            epoch.time,
            _place(epoch, detail.arc),
            _GGA_QUALITY[epoch.fix],
            *_geometry(epoch),
            *(f"{metres},M" for metres in _heights(epoch, detail.height)),
            *_corrections(epoch, detail),
        )
        for detail in _DETAILS
    )


def _gns(epoch: Epoch) -> bytes:
    modes = "".join(_MODE[epoch.fix] if sats else "N" for sats in epoch.used.values())
    return first_that_fits(
        sentence(
            f"{epoch.talker}GNS",
            epoch.time,
            _place(epoch, detail.arc),
            modes[:2] + modes[2:].rstrip("N"),
            *_geometry(epoch),
            *_heights(epoch, detail.height),
            *_corrections(epoch, detail),
            epoch.status,
        )
        for detail in _DETAILS
    )


def _rmc(epoch: Epoch) -> bytes:
    course, knots, _ = _motion(epoch)
    return first_that_fits(
        sentence(
            f"{epoch.talker}RMC",
            epoch.time,
            "V" if epoch.fix == "none" else "A",
            _place(epoch, detail.arc),
            knots,
            course,
            f"{epoch.moment:%d%m%y}" if epoch.moment else "",
            ",",  # magnetic variation is unknown
            _MODE[epoch.fix],
            epoch.status,
        )
        for detail in _DETAILS
    )


def _gll(epoch: Epoch) -> bytes:
    status = "V" if epoch.fix == "none" else "A"
    place = _place(epoch, _DETAILS[0].arc)
    return sentence(f"{epoch.talker}GLL", place, epoch.time, status, _OLDER_MODE[epoch.fix])


def _vtg(epoch: Epoch) -> bytes:
    course, knots, km_h = _motion(epoch)
    mode = _OLDER_MODE[epoch.fix] if knots else "N"
    return sentence(f"{epoch.talker}VTG", course, "T", "", "M", knots, "N", km_h, "K", mode)


def _zda(epoch: Epoch) -> bytes:
    return sentence(f"{epoch.talker}ZDA", epoch.time, f"{epoch.moment:%d,%m,%Y}", "00", "00")


_WRITERS: dict[str, Callable[[Epoch], bytes]] = {
    "GGA": _gga,
    "RMC": _rmc,
    "GNS": _gns,
    "VTG": _vtg,
    "ZDA": _zda,
    "GLL": _gll,
    "HDT": heading.hdt,
    "THS": heading.ths,
    "ROT": heading.rot,
    "GSA": quality.gsa,
    "GSV": quality.gsv,
    "GST": quality.gst,
    "GBS": quality.gbs,
    "GRS": quality.grs,
    "GFA": quality.gfa,
}
SENTENCES = tuple(_WRITERS)


def encode_record(
    record: PositionRecord, sentences: Collection[str] = SENTENCES, talker: str = "GN"
) -> bytes:
    """One epoch's sentences, in the order of `SENTENCES`. GRS needs the record's channels."""
    epoch = Epoch(record, talker)
    return b"".join(write(epoch) for name, write in _WRITERS.items() if name in sentences)
