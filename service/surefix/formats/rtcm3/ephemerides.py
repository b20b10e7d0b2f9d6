"""Broadcast ephemerides: messages 1019, 1020, 1042, 1044, 1045 and 1046."""

import math
from dataclasses import fields
from functools import lru_cache
from typing import Literal

from surefix.formats.rtcm3.bits import BitReader, MalformedError, Values
from surefix.formats.rtcm3.cells import GLONASS_CHANNEL_OFFSET
from surefix.formats.rtcm3.ephemeris_layouts import LAYOUTS
from surefix.formats.stream.dating import (
    DAY_NS,
    EPHEMERIS_REACH_NS,
    HOUR_NS,
    MOSCOW_LEAD_NS,
    Calendar,
    Tag,
    UndatedError,
    nearest,
)
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, sat_key
from surefix.gnss.orbits.health import glonass_alarm
from surefix.gnss.time import (
    BEIDOU_FIRST_WEEK,
    BEIDOU_LAG_S,
    GALILEO_FIRST_WEEK,
    SECOND_NS,
    WEEK_NS,
    WEEK_S,
    GpsTime,
)

KEPLER_MESSAGES: dict[int, tuple[int, Literal["LNAV", "INAV", "FNAV", "D1D2"]]] = {
    1019: (GPS, "LNAV"),
    1042: (BEIDOU, "D1D2"),
    1044: (QZSS, "LNAV"),
    1045: (GALILEO, "FNAV"),
    1046: (GALILEO, "INAV"),
}
# Where each system's week 0 begins, on the GPS scale.
ORIGINS = {
    GPS: GpsTime(0),
    QZSS: GpsTime(0),
    GALILEO: GpsTime.from_week(GALILEO_FIRST_WEEK, 0),
    BEIDOU: GpsTime.from_week(BEIDOU_FIRST_WEEK, BEIDOU_LAG_S),
}
GLONASS_ORIGIN = GpsTime.from_calendar(1996, 1, 1)
GLONASS_CYCLE_DAYS = 1461
GALILEO_STATUS_SHIFTS = {"e1b_status": 0, "e5a_status": 3, "e5b_status": 6}  # in RINEX's word

# The nominal accuracy of each URA index and of each Galileo SISA index, as RINEX writes them.
URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 14)))
SISA_M = tuple(
    centimetres / 100
    for band in (range(50), range(50, 100, 2), range(100, 200, 4), range(200, 601, 16))
    for centimetres in band
)
_AS_SENT = {field.name for field in fields(KeplerEphemeris)} & {
    field.name for field in LAYOUTS[1046]
}


def read_ephemeris(number: int, payload: bytes, calendar: Calendar) -> Ephemeris:
    values = _unpack(number, payload)
    if values["prn"] == 0:
        raise MalformedError("it names no satellite")
    return _glonass(values, calendar) if number == 1020 else _kepler(number, values, calendar)


@lru_cache(maxsize=1024)
def _unpack(number: int, payload: bytes) -> Values:
    """Stations repeat each ephemeris many times, and all stations send the same ones."""
    return BitReader(payload, start=12).read(LAYOUTS[number])


def _kepler(number: int, values: Values, calendar: Calendar) -> KeplerEphemeris:
    system, message = KEPLER_MESSAGES[number]
    if values["sqrt_a"] == 0 or max(values["toe_s"], values["toc_s"]) >= WEEK_S:
        raise MalformedError("it holds no orbit")
    toe = ORIGINS[system] + (values["week"] * WEEK_S + values["toe_s"])
    if message == "LNAV":
        toe = calendar.unroll(toe)
    if message != "LNAV" or values["toe_s"] >= 3600:  # else it was first sent the week before
        calendar.witness_ephemeris(toe)
    toe = _mend_week(toe, values["toe_s"], calendar)
    index = values["accuracy_index"]
    if system == GALILEO:
        health = sum(values.get(name, 0) << shift for name, shift in GALILEO_STATUS_SHIFTS.items())
        accuracy_m = SISA_M[index] if index < len(SISA_M) else math.inf
    else:
        health, accuracy_m = values["health"], URA_M[index]
    return KeplerEphemeris(
        sat=sat_key(system, values["prn"]),
        message=message,
        toe=toe,
        toc=nearest((ORIGINS[system] + values["toc_s"]).ns, WEEK_NS, toe),
        iodc=values["iode" if system == GALILEO else "iodc"],
        health=health,
        accuracy_m=accuracy_m,
        group_delay_s=(values["delay1_s"], values.get("delay2_s", 0.0)),
        **{name: values[name] for name in _AS_SENT},
    )


def _mend_week(toe: GpsTime, toe_s: int, calendar: Calendar) -> GpsTime:
    """Around a week's end, the week sent may be that of transmission and not that of `toe`."""
    if min(toe_s, WEEK_S - toe_s) * SECOND_NS > EPHEMERIS_REACH_NS:
        return toe
    if calendar.is_awaited:
        raise UndatedError
    mended = GpsTime(toe.ns + (WEEK_NS if toe_s < WEEK_S / 2 else -WEEK_NS))
    reference, reach_ns = calendar.reference, EPHEMERIS_REACH_NS if calendar.now else DAY_NS
    return mended if reference and abs(mended.ns - reference.ns) <= reach_ns else toe


def _glonass(values: Values, calendar: Calendar) -> GlonassEphemeris:
    position_m = (values["x_m"], values["y_m"], values["z_m"])
    if not any(position_m) or values["toe_s"] * SECOND_NS > DAY_NS or values["channel"] > 20:
        raise MalformedError("it holds no orbit")
    alarm = glonass_alarm(values["alarm"], values["p"])
    alarm |= values["alarm_again"] & values["has_cycle"]
    return GlonassEphemeris(
        sat=sat_key(GLONASS, values["prn"]),
        toe=_glonass_toe(values, calendar),
        frequency_channel=values["channel"] - GLONASS_CHANNEL_OFFSET,
        health=values["health"] | alarm,
        clock_bias_s=-values["tau_s"],
        clock_drift=values["gamma"],
        position_m=position_m,
        velocity_m_s=(values["x_m_s"], values["y_m_s"], values["z_m_s"]),
        acceleration_m_s2=(values["x_m_s2"], values["y_m_s2"], values["z_m_s2"]),
    )


def _glonass_toe(values: Values, calendar: Calendar) -> GpsTime:
    """The day count, where it is given and credible, keeps an old record from passing as new.

    The count of four-year cycles is not used: real receivers send it wrong by a decade or more.
    """
    of_day_ns = values["toe_s"] * SECOND_NS - MOSCOW_LEAD_NS
    reference = calendar.reference
    if 1 <= values["day"] <= GLONASS_CYCLE_DAYS and (around := reference or calendar.host):
        in_cycle_ns = GLONASS_ORIGIN.ns + (values["day"] - 1) * DAY_NS + of_day_ns
        toe = calendar.place(Tag(in_cycle_ns, GLONASS_CYCLE_DAYS * DAY_NS, utc=True), around)
        credible = -30 * DAY_NS < toe.ns - around.ns < (HOUR_NS if calendar.now else 7 * DAY_NS)
        if credible or (reference and not calendar.now):  # a rough reference cannot overrule it
            return toe
    if reference is None or calendar.is_awaited:
        raise UndatedError
    return calendar.place(Tag(of_day_ns, DAY_NS, utc=True), reference)
