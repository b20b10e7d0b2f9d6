"""The fields of the ephemeris messages, named as in `KeplerEphemeris` where they correspond.

Angles are sent in semicircles and GLONASS's lengths in kilometres; the units here convert them.
"""

from math import pi

from surefix.formats.rtcm3.bits import Layout, sign_magnitude, signed, unsigned, unused


def _orbit(toe: Layout, harmonic_bits: int, radius_m: float, angle: float) -> Layout:
    """The run of Keplerian elements that all four systems send in the same order."""
    return (
        signed("crs", harmonic_bits, radius_m),
        signed("mean_motion_offset", 16, 2**-43 * pi),
        signed("mean_anomaly", 32, 2**-31 * pi),
        signed("cuc", harmonic_bits, angle),
        unsigned("eccentricity", 32, 2**-33),
        signed("cus", harmonic_bits, angle),
        unsigned("sqrt_a", 32, 2**-19),
        *toe,
        signed("cic", harmonic_bits, angle),
        signed("node", 32, 2**-31 * pi),
        signed("cis", harmonic_bits, angle),
        signed("inclination", 32, 2**-31 * pi),
        signed("crc", harmonic_bits, radius_m),
        signed("perigee", 32, 2**-31 * pi),
        signed("node_rate", 24, 2**-43 * pi),
    )


_INCLINATION_RATE = signed("inclination_rate", 14, 2**-43 * pi)
_LNAV_ORBIT = _orbit((unsigned("toe_s", 16, 16),), 16, 2**-5, 2**-29)
_LNAV_CLOCK = (
    unsigned("toc_s", 16, 16),
    signed("clock_drift_rate_per_s", 8, 2**-55),
    signed("clock_drift", 16, 2**-43),
    signed("clock_bias_s", 22, 2**-31),
)
_GPS = (
    unsigned("prn", 6),
    unsigned("week", 10),
    unsigned("accuracy_index", 4),
    unused(2),
    _INCLINATION_RATE,
    unsigned("iode", 8),
    *_LNAV_CLOCK,
    unsigned("iodc", 10),
    *_LNAV_ORBIT,
    signed("delay1_s", 8, 2**-31),
    unsigned("health", 6),
    unused(2),
)
_QZSS = (
    unsigned("prn", 4),
    *_LNAV_CLOCK,
    unsigned("iode", 8),
    *_LNAV_ORBIT,
    _INCLINATION_RATE,
    unused(2),
    unsigned("week", 10),
    unsigned("accuracy_index", 4),
    unsigned("health", 6),
    signed("delay1_s", 8, 2**-31),
    unsigned("iodc", 10),
    unused(1),
)
_BEIDOU = (
    unsigned("prn", 6),
    unsigned("week", 13),
    unsigned("accuracy_index", 4),
    _INCLINATION_RATE,
    unsigned("iode", 5),
    unsigned("toc_s", 17, 8),
    signed("clock_drift_rate_per_s", 11, 2**-66),
    signed("clock_drift", 22, 2**-50),
    signed("clock_bias_s", 24, 2**-33),
    unsigned("iodc", 5),
    *_orbit((unsigned("toe_s", 17, 8),), 18, 2**-6, 2**-31),
    signed("delay1_s", 10, 1e-10),
    signed("delay2_s", 10, 1e-10),
    unsigned("health", 1),
)
_GALILEO = (
    unsigned("prn", 6),
    unsigned("week", 12),
    unsigned("iode", 10),
    unsigned("accuracy_index", 8),
    _INCLINATION_RATE,
    unsigned("toc_s", 14, 60),
    signed("clock_drift_rate_per_s", 6, 2**-59),
    signed("clock_drift", 21, 2**-46),
    signed("clock_bias_s", 31, 2**-34),
    *_orbit((unsigned("toe_s", 14, 60),), 16, 2**-5, 2**-29),
    signed("delay1_s", 10, 2**-32),
)
# Each Galileo status is two bits of signal health, then one of data validity.
_FNAV = (*_GALILEO, unsigned("e5a_status", 3), unused(7))
_INAV = (
    *_GALILEO,
    signed("delay2_s", 10, 2**-32),
    unsigned("e5b_status", 3),
    unsigned("e1b_status", 3),
    unused(2),
)
_GLONASS = (
    unsigned("prn", 6),
    unsigned("channel", 5),
    unused(4),
    unsigned("frame_hour", 5),
    unsigned("frame_half_minute", 7),
    unsigned("health", 1),
    unused(1),
    unsigned("toe_s", 7, 900),
    *(
        field
        for axis in "xyz"
        for field in (
            sign_magnitude(f"{axis}_m_s", 24, 2**-20 * 1000),
            sign_magnitude(f"{axis}_m", 27, 2**-11 * 1000),
            sign_magnitude(f"{axis}_m_s2", 5, 2**-30 * 1000),
        )
    ),
    unused(1),
    sign_magnitude("gamma", 11, 2**-40),
    unsigned("p", 2),
    unsigned("alarm", 1),  # ln, in the third string
    sign_magnitude("tau_s", 22, 2**-30),
    unused(15),
    unsigned("day", 11),  # NT, from 1, within a four-year cycle
    unsigned("modernised", 2),
    unsigned("has_cycle", 1),
    unused(43),
    unsigned("cycle", 5),  # N4, from 1 in 1996
    unused(22),
    unsigned("alarm_again", 1),  # ln, in the fifth string
    unused(7),
)

LAYOUTS: dict[int, Layout] = {
    1019: _GPS,
    1020: _GLONASS,
    1042: _BEIDOU,
    1044: _QZSS,
    1045: _FNAV,
    1046: _INAV,
}
