"""A navigation file's header and records."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from surefix.formats.rinex.write.lines import labelled, opening
from surefix.gnss.events import Ephemeris, GlonassEphemeris, KeplerEphemeris
from surefix.gnss.keys import BEIDOU, GALILEO, sat_name, system_of
from surefix.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_S

_GALILEO_SOURCES = {"INAV": 0b10_0000_0101, "FNAV": 0b01_0000_0010}


def header(klobuchar: Sequence[float], made: datetime) -> str:
    """`klobuchar` holds the four alphas and the four betas, or nothing."""
    lines = [opening("N: GNSS NAV DATA", made)]
    for name, values in (("GPSA", klobuchar[:4]), ("GPSB", klobuchar[4:])):
        if values:
            content = "".join(f"{value:12.4E}" for value in values)
            lines.append(labelled(f"{name} {content}", "IONOSPHERIC CORR"))
    return "".join([*lines, labelled("", "END OF HEADER")])


def record(ephemeris: Ephemeris) -> str:
    """Streams do not say when a record was transmitted, so its reference time stands for that."""
    glonass = isinstance(ephemeris, GlonassEphemeris)
    moment, rows = _glonass(ephemeris) if glonass else _kepler(ephemeris)  # type: ignore[arg-type]
    lines = ["".join(f"{value:19.12E}" for value in row) for row in rows]
    return f"{sat_name(ephemeris.sat)} {moment:%Y %m %d %H %M %S}" + "\n    ".join(lines) + "\n"


def in_order(records: Iterable[str]) -> list[str]:
    """By satellite and time, each once. Of Galileo's two records I/NAV is first, since RTKLIB keeps
    only the first of an issue, and has no use for F/NAV."""
    fnav = f"{_GALILEO_SOURCES['FNAV']:19.12E}"
    return sorted(set(records), key=lambda text: (text[:23], fnav in text, text))


def _glonass(orbit: GlonassEphemeris) -> tuple[datetime, list[list[float]]]:
    frame_s = (orbit.toe + -orbit.toe.leap_seconds).tow_s
    axes = zip(orbit.position_m, orbit.velocity_m_s, orbit.acceleration_m_s2, strict=True)
    last = orbit.health, orbit.frequency_channel, 0
    rows = [[*(m / 1e3 for m in axis), more] for axis, more in zip(axes, last, strict=True)]
    return orbit.toe.utc(), [[orbit.clock_bias_s, orbit.clock_drift, frame_s], *rows]


def _kepler(orbit: KeplerEphemeris) -> tuple[datetime, list[list[float]]]:
    system, (delay_s, second_delay_s) = system_of(orbit.sat), orbit.group_delay_s
    lag_s, first_week = (BEIDOU_LAG_S, BEIDOU_FIRST_WEEK) if system == BEIDOU else (0, 0)
    toe, toc = orbit.toe + -lag_s, orbit.toc + -lag_s
    accuracy_m = orbit.accuracy_m if math.isfinite(orbit.accuracy_m) else -1.0
    further = second_delay_s if system in (GALILEO, BEIDOU) else orbit.iodc
    return toc.calendar(), [
        [orbit.clock_bias_s, orbit.clock_drift, orbit.clock_drift_rate_per_s],
        [orbit.iode, orbit.crs, orbit.mean_motion_offset, orbit.mean_anomaly],
        [orbit.cuc, orbit.eccentricity, orbit.cus, orbit.sqrt_a],
        [toe.tow_s, orbit.cic, orbit.node, orbit.cis],
        [orbit.inclination, orbit.crc, orbit.perigee, orbit.node_rate],
        [orbit.inclination_rate, _GALILEO_SOURCES.get(orbit.message, 0), toe.week - first_week, 0],
        [accuracy_m, orbit.health, delay_s, further],
        [toe.tow_s, orbit.iodc if system == BEIDOU else 0],
    ]
