"""Ephemerides from the joined pages of a navigation message. None where the pages do not match."""

import math
from dataclasses import fields
from typing import Literal

from surefix.formats.broadcast import layouts
from surefix.formats.broadcast.pages import Bits
from surefix.formats.rtcm3.bits import Values
from surefix.formats.rtcm3.ephemerides import (
    GLONASS_CYCLE_DAYS,
    GLONASS_ORIGIN,
    ORIGINS,
    SISA_M,
    URA_M,
)
from surefix.formats.stream.dating import DAY_NS, ERA_NS, MOSCOW_LEAD_NS, nearest
from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris, Klobuchar
from surefix.gnss.keys import number_of, system_of
from surefix.gnss.leap_seconds import with_leap_seconds_of
from surefix.gnss.time import SECOND_NS, WEEK_NS, WEEK_S, GpsTime

_IONOSPHERE_PAGE = 56  # the identifier of subframe 4's page 18
_FIELDS = {field.name for field in fields(KeplerEphemeris)}


def lnav(sat: int, data: Bits, reference: GpsTime | None) -> KeplerEphemeris | None:
    values = data.read(layouts.LNAV)
    if reference is None or not values["iodc_low"] == values["iode"] == values["iode_again"]:
        return None
    values["iodc"] = values["iodc_high"] << 8 | values["iodc_low"]
    values["accuracy_m"] = URA_M[values["accuracy_index"]]
    return kepler(sat, "LNAV", values, nearest(_sent(sat, values).ns, ERA_NS, reference))


def klobuchar(subframe_4: Bits) -> Klobuchar | None:
    _, page, a0, a1, a2, a3, b0, b1, b2, b3 = subframe_4.read(layouts.LNAV_SUBFRAME_4).values()
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3)) if page == _IONOSPHERE_PAGE else None


def galileo(sat: int, data: Bits, message: Literal["INAV", "FNAV"]) -> KeplerEphemeris | None:
    values = data.read(layouts.INAV if message == "INAV" else layouts.FNAV)
    issues = {values[name] for name in ("iode", "iode_2", "iode_3", "iode_4")}
    if len(issues) > 1 or values["number"] != number_of(sat):
        return None
    index = values["accuracy_index"]
    e1b, e5a, e5b = (
        values.get(f"{name}_health", 0) << 1 | values.get(f"{name}_invalid", 0)
        for name in ("e1b", "e5a", "e5b")
    )
    values["health"], values["iodc"] = e5b << 6 | e5a << 3 | e1b, values["iode"]
    values["accuracy_m"] = SISA_M[index] if index < len(SISA_M) else math.inf
    return kepler(sat, message, values, _sent(sat, values))


def beidou(sat: int, data: Bits, sent_s: int, geostationary: bool) -> KeplerEphemeris | None:
    values = data.read(layouts.D2 if geostationary else layouts.D1)
    if values["toe_s"] != values["toc_s"]:
        return None
    values["sent_s"], values["accuracy_m"] = sent_s, URA_M[values["accuracy_index"]]
    return kepler(sat, "D1D2", values, _sent(sat, values))


def _sent(sat: int, values: Values) -> GpsTime:
    time: GpsTime = ORIGINS[system_of(sat)] + (values["week"] * WEEK_S + values["sent_s"])
    return time


def kepler(
    sat: int, message: Literal["LNAV", "INAV", "FNAV", "D1D2"], values: Values, sent: GpsTime
) -> KeplerEphemeris | None:
    """The week broadcast is that of transmission, which toe may lie either side of."""
    if values["sqrt_a"] == 0 or max(values["toe_s"], values["toc_s"]) >= WEEK_S:
        return None
    origin = ORIGINS[system_of(sat)]
    return KeplerEphemeris(
        sat=sat,
        message=message,
        toe=nearest((origin + values["toe_s"]).ns, WEEK_NS, sent),
        toc=nearest((origin + values["toc_s"]).ns, WEEK_NS, sent),
        group_delay_s=(values["delay1_s"], values.get("delay2_s", 0.0)),
        **{name: value for name, value in values.items() if name in _FIELDS},
    )


def glonass(
    sat: int, data: Bits, channel: int, reference: GpsTime | None
) -> GlonassEphemeris | None:
    values = data.read(layouts.GLONASS_STRINGS)
    position_m = (values["x_m"], values["y_m"], values["z_m"])
    if reference is None or not any(position_m) or not 1 <= values["day"] <= GLONASS_CYCLE_DAYS:
        return None
    in_cycle_ns = (values["day"] - 1) * DAY_NS + values["toe_s"] * SECOND_NS - MOSCOW_LEAD_NS
    utc = nearest(GLONASS_ORIGIN.ns + in_cycle_ns, GLONASS_CYCLE_DAYS * DAY_NS, reference)
    return GlonassEphemeris(
        sat=sat,
        toe=with_leap_seconds_of(GpsTime.from_utc(utc.calendar()), reference),
        frequency_channel=channel,
        health=values["health"] | values["alarm"],
        clock_bias_s=-values["tau_s"],
        clock_drift=values["gamma"],
        position_m=position_m,
        velocity_m_s=(values["x_m_s"], values["y_m_s"], values["z_m_s"]),
        acceleration_m_s2=(values["x_m_s2"], values["y_m_s2"], values["z_m_s2"]),
    )
