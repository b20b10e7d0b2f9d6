"""A broadcast ephemeris as message 1019, 1020, 1042, 1044, 1045 or 1046."""

from bisect import bisect_left
from math import pi

from surefix.formats.rtcm3.bits import BitWriter, Values
from surefix.formats.rtcm3.cells import GLONASS_CHANNEL_OFFSET
from surefix.formats.rtcm3.ephemerides import (
    GALILEO_STATUS_SHIFTS,
    GLONASS_CYCLE_DAYS,
    GLONASS_ORIGIN,
    KEPLER_MESSAGES,
    ORIGINS,
    SISA_M,
    URA_M,
)
from surefix.formats.rtcm3.ephemeris_layouts import LAYOUTS
from surefix.formats.rtcm3.frames import frame
from surefix.formats.stream.dating import DAY_NS, MOSCOW_LEAD_NS
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, number_of, system_of
from surefix.gnss.time import SECOND_NS, WEEK_S

_NUMBERS = {kind: number for number, kind in KEPLER_MESSAGES.items()}
_NO_SISA = 255
_LAST_ANGLE = pi * (1 - 2**-31)  # the largest that 32 bits of semicircles hold


def encode_ephemeris(ephemeris: Ephemeris) -> bytes:
    """One frame. Each value is rounded to its field; one that does not fit is a ValueError."""
    if isinstance(ephemeris, GlonassEphemeris):
        number, values = 1020, _glonass(ephemeris)
    else:
        number = _NUMBERS[system_of(ephemeris.sat), ephemeris.message]
        values = _kepler(ephemeris, number)
    writer = BitWriter()
    writer.put(number, 12)
    writer.write(LAYOUTS[number], values | {"prn": number_of(ephemeris.sat)})
    return frame(writer.payload())


def _kepler(ephemeris: KeplerEphemeris, number: int) -> Values:
    system = system_of(ephemeris.sat)
    values = {field.name: getattr(ephemeris, field.name, 0) for field in LAYOUTS[number]}
    week, values["toe_s"] = divmod(ephemeris.toe - ORIGINS[system], WEEK_S)
    values["week"] = week % 1024 if ephemeris.message == "LNAV" else week
    values["toc_s"] = (ephemeris.toc - ORIGINS[system]) % WEEK_S
    values["delay1_s"], values["delay2_s"] = ephemeris.group_delay_s
    for name in ("mean_anomaly", "node", "perigee"):
        values[name] = min((values[name] + pi) % (2 * pi) - pi, _LAST_ANGLE)
    if system == GALILEO:
        index = bisect_left(SISA_M, round(ephemeris.accuracy_m, 2))
        values["accuracy_index"] = index if index < len(SISA_M) else _NO_SISA
        for name, shift in GALILEO_STATUS_SHIFTS.items():
            values[name] = ephemeris.health >> shift & 7
    else:
        values["accuracy_index"] = bisect_left(URA_M[:-1], round(ephemeris.accuracy_m, 1))
    if system == BEIDOU:  # its fields hold ages of data, which end at 31
        values["iode"], values["iodc"] = ephemeris.iode % 32, ephemeris.iodc % 32
    return values


def _glonass(ephemeris: GlonassEphemeris) -> Values:
    moscow_ns = ephemeris.toe.ns - ephemeris.toe.leap_seconds * SECOND_NS + MOSCOW_LEAD_NS
    days, of_day_ns = divmod(moscow_ns - GLONASS_ORIGIN.ns, DAY_NS)
    toe_s = of_day_ns // SECOND_NS
    values: Values = {
        "channel": ephemeris.frequency_channel + GLONASS_CHANNEL_OFFSET,
        "frame_hour": toe_s // 3600,
        "frame_half_minute": toe_s % 3600 // 30,
        "health": ephemeris.health != 0,
        "toe_s": toe_s,
        "gamma": ephemeris.clock_drift,
        "tau_s": -ephemeris.clock_bias_s,
        "day": days % GLONASS_CYCLE_DAYS + 1,
        "modernised": 1,
        "has_cycle": 1,
        "cycle": days // GLONASS_CYCLE_DAYS + 1,
    }
    for index, axis in enumerate("xyz"):
        values[f"{axis}_m"] = ephemeris.position_m[index]
        values[f"{axis}_m_s"] = ephemeris.velocity_m_s[index]
        values[f"{axis}_m_s2"] = ephemeris.acceleration_m_s2[index]
    return values
