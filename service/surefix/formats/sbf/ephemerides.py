"""The blocks in which the receiver gives navigation data that it has decoded itself.

Each bears the time at which it was received, which settles the week of its reference times.
"""

import math
from typing import Literal

import numpy as np

from surefix.formats.broadcast.ephemerides import kepler
from surefix.formats.rtcm3.bits import MalformedError, Values
from surefix.formats.rtcm3.ephemerides import SISA_M, URA_M
from surefix.formats.sbf.signals import GLONASS_CHANNEL_OFFSET, SATS
from surefix.formats.stream.dating import nearest
from surefix.gnss.events import GlonassEphemeris, KeplerEphemeris, Klobuchar
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, system_of
from surefix.gnss.leap_seconds import TABLE_ENDS
from surefix.gnss.orbits.health import glonass_alarm
from surefix.gnss.time import SECOND_NS, WEEK_NS, GpsTime

_FIRST_FIELD = 14
_NOT_GIVEN = -2e10
_SEMICIRCLES = (
    *("mean_anomaly", "mean_motion_offset", "perigee"),
    *("node", "node_rate", "inclination", "inclination_rate"),
)
_GALILEO_SOURCES: dict[int, Literal["INAV", "FNAV"]] = {2: "INAV", 16: "FNAV"}
_GALILEO_STATUS = ((0, 0), (4, 6), (8, 3))  # where E1-B, E5b and E5a are here, and in RINEX's word
_QUARTER_HOUR_S = 900


def _layout(fields: str) -> np.dtype:
    """From `name:type`, with NumPy's codes. Fields without a name are not used."""
    pairs = (field.split(":") for field in fields.split())
    return np.dtype([(name, "<" + code) for name, code in pairs])


_CLOCK_AND_ORBIT = """
    toc_s:u4 clock_drift_rate_per_s:f4 clock_drift:f4 clock_bias_s:f4 crs:f4 mean_motion_offset:f4
    mean_anomaly:f8 cuc:f4 eccentricity:f8 cus:f4 sqrt_a:f8 toe_s:u4 cic:f4 node:f8 cis:f4
    inclination:f8 crc:f4 perigee:f8 node_rate:f4 inclination_rate:f4"""
_LNAV = _layout(
    "svid:u1 :V4 ura:u1 health:u1 :V1 iodc:u2 iode:u1 iode_again:u1 :V2 delay1_s:f4"
    + _CLOCK_AND_ORBIT
)
_BEIDOU = _layout(
    "svid:u1 :V3 ura:u1 health:u1 iodc:u1 iode:u1 :V2 delay1_s:f4 delay2_s:f4" + _CLOCK_AND_ORBIT
)
_GALILEO = _layout("""
    svid:u1 source:u1 sqrt_a:f8 mean_anomaly:f8 eccentricity:f8 inclination:f8 perigee:f8 node:f8
    node_rate:f4 inclination_rate:f4 mean_motion_offset:f4 cuc:f4 cus:f4 crc:f4 crs:f4 cic:f4 cis:f4
    toe_s:u4 toc_s:u4 clock_drift_rate_per_s:f4 clock_drift:f4 clock_bias_s:f8 :V4 iode:u2 status:u2
    :V1 sisa_FNAV:u1 sisa_INAV:u1 :V1 delay1_s:f4 delay2_s:f4""")
_GLONASS = _layout("""
    svid:u1 frequency:u1 x:f8 y:f8 z:f8 vx:f4 vy:f4 vz:f4 ax:f4 ay:f4 az:f4 gamma:f4 tau_s:f4 :V4
    toe_s:u4 :V5 b:u1 :V3 p:u1 ln:u1""")
_IONOSPHERE = _layout(":V2 a0:f4 a1:f4 a2:f4 a3:f4 b0:f4 b1:f4 b2:f4 b3:f4")


def lnav(block: bytes, received: GpsTime) -> KeplerEphemeris | None:
    """GPSNav and QZSNav."""
    values = _read(block, _LNAV)
    if not values["iode"] == values["iode_again"] == values["iodc"] & 0xFF:
        return None
    values["accuracy_m"] = URA_M[min(values["ura"], 15)]
    return _kepler(_sat(values, GPS, QZSS), "LNAV", values, received)


def beidou(block: bytes, received: GpsTime) -> KeplerEphemeris | None:
    values = _read(block, _BEIDOU)
    values["accuracy_m"] = URA_M[min(values["ura"], 15)]
    return _kepler(_sat(values, BEIDOU), "D1D2", values, received)


def galileo(block: bytes, received: GpsTime) -> KeplerEphemeris | None:
    """Each signal has four bits of status: whether it is known, and then RINEX's three."""
    values = _read(block, _GALILEO)
    if not (message := _GALILEO_SOURCES.get(values["source"])):
        return None
    status, index = values["status"], values[f"sisa_{message}"]
    values["health"] = sum(
        (status >> at & 1) * (status >> at + 1 & 7) << to for at, to in _GALILEO_STATUS
    )
    values["iodc"] = values["iode"]
    values["accuracy_m"] = SISA_M[index] if index < len(SISA_M) else math.inf
    return _kepler(_sat(values, GALILEO), message, values, received)


def glonass(block: bytes, received: GpsTime) -> GlonassEphemeris:
    values = _read(block, _GLONASS)
    channel = values["frequency"] - GLONASS_CHANNEL_OFFSET
    if not -7 <= channel <= 13:
        raise MalformedError(f"{channel} is not a frequency channel")
    toe = nearest(values["toe_s"] * SECOND_NS, WEEK_NS, received)
    if toe > TABLE_ENDS:  # it is a quarter hour of UTC, which shows the receiver's leap seconds
        toe = GpsTime(toe.ns, values["toe_s"] % _QUARTER_HOUR_S)
    position_m, velocity_m_s, acceleration_m_s2 = (
        (1e3 * values[f"{kind}x"], 1e3 * values[f"{kind}y"], 1e3 * values[f"{kind}z"])
        for kind in ("", "v", "a")
    )
    return GlonassEphemeris(
        sat=_sat(values, GLONASS),
        toe=toe,
        frequency_channel=channel,
        health=values["b"] >> 2 & 1 | glonass_alarm(values["ln"] & 1, values["p"]),
        clock_bias_s=-values["tau_s"],
        clock_drift=values["gamma"],
        position_m=position_m,
        velocity_m_s=velocity_m_s,
        acceleration_m_s2=acceleration_m_s2,
    )


def klobuchar(block: bytes, received: GpsTime) -> Klobuchar:
    """GPSIon."""
    values = _read(block, _IONOSPHERE)
    a0, a1, a2, a3, b0, b1, b2, b3 = (values[kind + n] for kind in "ab" for n in "0123")
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))


def _read(block: bytes, layout: np.dtype) -> Values:
    """Only a group delay may be missing, and then counts as zero."""
    if len(block) < _FIRST_FIELD + layout.itemsize:
        raise MalformedError("it ends before its last field")
    fields = np.frombuffer(block, layout, 1, _FIRST_FIELD)[0].item()
    values = dict(zip(layout.names or (), fields, strict=True))
    for name, value in values.items():
        if value == _NOT_GIVEN and name.startswith("delay"):
            values[name] = 0.0
        elif isinstance(value, float) and not abs(value) < abs(_NOT_GIVEN):
            raise MalformedError(f"it has no value for {name}")
    return values


def _sat(values: Values, *systems: int) -> int:
    sat = SATS.get(values["svid"])
    if sat is None or system_of(sat) not in systems:
        raise MalformedError(f"satellite {values['svid']} is not of its system")
    return sat


def _kepler(
    sat: int, message: Literal["LNAV", "INAV", "FNAV", "D1D2"], values: Values, received: GpsTime
) -> KeplerEphemeris | None:
    radians = {name: values[name] * math.pi for name in _SEMICIRCLES}
    return kepler(sat, message, values | radians, received)
