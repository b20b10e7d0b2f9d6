"""The broadcast messages' fields, once parity and page headers are off and pages are joined.

Names are those of `KeplerEphemeris` where they correspond. Semicircles become radians and
kilometres metres.
"""

from math import pi

from surefix.formats.rtcm3.bits import Layout, sign_magnitude, signed, unsigned, unused

_MEAN_MOTION = signed("mean_motion_offset", 16, 2**-43 * pi)
_MEAN_ANOMALY = signed("mean_anomaly", 32, 2**-31 * pi)
_ECCENTRICITY = unsigned("eccentricity", 32, 2**-33)
_SQRT_A = unsigned("sqrt_a", 32, 2**-19)
_NODE = signed("node", 32, 2**-31 * pi)
_NODE_RATE = signed("node_rate", 24, 2**-43 * pi)
_INCLINATION = signed("inclination", 32, 2**-31 * pi)
_INCLINATION_RATE = signed("inclination_rate", 14, 2**-43 * pi)
_PERIGEE = signed("perigee", 32, 2**-31 * pi)
_CRC, _CRS = (signed(name, 16, 2**-5) for name in ("crc", "crs"))
_CUC, _CUS, _CIC, _CIS = (signed(name, 16, 2**-29) for name in ("cuc", "cus", "cic", "cis"))

# fmt: off
LNAV: Layout = (
    # subframe 1, from its handover word
    unsigned("sent_s", 17, 6), unused(7),
    unsigned("week", 10), unused(2), unsigned("accuracy_index", 4), unsigned("health", 6),
    unsigned("iodc_high", 2), unused(88), signed("delay1_s", 8, 2**-31), unsigned("iodc_low", 8),
    unsigned("toc_s", 16, 16), signed("clock_drift_rate_per_s", 8, 2**-55),
    signed("clock_drift", 16, 2**-43), signed("clock_bias_s", 22, 2**-31), unused(2),
    # subframe 2
    unused(24), unsigned("iode", 8), _CRS, _MEAN_MOTION, _MEAN_ANOMALY, _CUC, _ECCENTRICITY, _CUS,
    _SQRT_A, unsigned("toe_s", 16, 16), unused(8),
    # subframe 3
    unused(24), _CIC, _NODE, _CIS, _INCLINATION, _CRC, _PERIGEE, _NODE_RATE,
    unsigned("iode_again", 8), _INCLINATION_RATE,
)
LNAV_SUBFRAME_4: Layout = (
    unused(26), unsigned("page", 6),
    *(signed(f"alpha{n}", 8, 2.0**power) for n, power in enumerate((-30, -27, -24, -24))),
    *(signed(f"beta{n}", 8, 2.0**power) for n, power in enumerate((11, 14, 16, 16))),
)

INAV: Layout = (
    # word type 1
    unsigned("iode", 10), unsigned("toe_s", 14, 60), _MEAN_ANOMALY, _ECCENTRICITY, _SQRT_A,
    unused(2),
    # word type 2
    unsigned("iode_2", 10), _NODE, _INCLINATION, _PERIGEE, _INCLINATION_RATE, unused(2),
    # word type 3
    unsigned("iode_3", 10), _NODE_RATE, _MEAN_MOTION, _CUC, _CUS, _CRC, _CRS,
    unsigned("accuracy_index", 8),
    # word type 4
    unsigned("iode_4", 10), unsigned("number", 6), _CIC, _CIS, unsigned("toc_s", 14, 60),
    signed("clock_bias_s", 31, 2**-34), signed("clock_drift", 21, 2**-46),
    signed("clock_drift_rate_per_s", 6, 2**-59), unused(2),
    # word type 5
    unused(41), signed("delay1_s", 10, 2**-32), signed("delay2_s", 10, 2**-32),
    unsigned("e5b_health", 2), unsigned("e1b_health", 2),
    unsigned("e5b_invalid", 1), unsigned("e1b_invalid", 1),
    unsigned("week", 12), unsigned("sent_s", 20),
)
FNAV: Layout = (
    # page type 1
    unsigned("number", 6), unsigned("iode", 10), unsigned("toc_s", 14, 60),
    signed("clock_bias_s", 31, 2**-34), signed("clock_drift", 21, 2**-46),
    signed("clock_drift_rate_per_s", 6, 2**-59), unsigned("accuracy_index", 8), unused(41),
    signed("delay1_s", 10, 2**-32), unsigned("e5a_health", 2),
    unsigned("week", 12), unsigned("sent_s", 20), unsigned("e5a_invalid", 1), unused(26),
    # page type 2
    unsigned("iode_2", 10), _MEAN_ANOMALY, _NODE_RATE, _ECCENTRICITY, _SQRT_A, _NODE,
    _INCLINATION_RATE, unused(32),
    # page type 3
    unsigned("iode_3", 10), _INCLINATION, _PERIGEE, _MEAN_MOTION, _CUC, _CUS, _CRC, _CRS,
    unsigned("toe_s", 14, 60), unused(40),
    # page type 4
    unsigned("iode_4", 10), _CIC, _CIS,
)

_B_CRC, _B_CRS = (signed(name, 18, 2**-6) for name in ("crc", "crs"))
_B_CUC, _B_CUS, _B_CIC, _B_CIS = (signed(name, 18, 2**-31) for name in ("cuc", "cus", "cic", "cis"))
_B_TOE = unsigned("toe_s", 17, 8)
_B_BIAS, _B_DRIFT = signed("clock_bias_s", 24, 2**-33), signed("clock_drift", 22, 2**-50)
_B_DRIFT_RATE = signed("clock_drift_rate_per_s", 11, 2**-66)
_B_STATUS = (
    unsigned("health", 1), unsigned("iodc", 5), unsigned("accuracy_index", 4), unsigned("week", 13),
    unsigned("toc_s", 17, 8), signed("delay1_s", 10, 1e-10), signed("delay2_s", 10, 1e-10),
)
D1: Layout = (
    *_B_STATUS, unused(64), _B_DRIFT_RATE, _B_BIAS, _B_DRIFT, unsigned("iode", 5),
    _MEAN_MOTION, _B_CUC, _MEAN_ANOMALY, _ECCENTRICITY, _B_CUS, _B_CRC, _B_CRS, _SQRT_A, _B_TOE,
    _INCLINATION, _B_CIC, _NODE_RATE, _B_CIS, _INCLINATION_RATE, _NODE, _PERIGEE,
)
D2: Layout = (
    *_B_STATUS, unused(38), _B_BIAS, _B_DRIFT, _B_DRIFT_RATE, unsigned("iode", 5),
    _MEAN_MOTION, _B_CUC, _MEAN_ANOMALY, _B_CUS, _ECCENTRICITY, _SQRT_A, _B_CIC, _B_CIS, _B_TOE,
    _INCLINATION, _B_CRC, _B_CRS, _NODE_RATE, _NODE, _PERIGEE, _INCLINATION_RATE,
)
# The bits in use on each page of D2's subframe 1. Page 2 holds only the ionosphere.
D2_PAGE_BITS = {1: 60, 3: 66, 4: 64, 5: 64, 6: 64, 7: 64, 8: 66, 9: 64, 10: 19}


def _axis(name: str) -> Layout:
    return (
        sign_magnitude(f"{name}_m_s", 24, 2**-20 * 1000),
        sign_magnitude(f"{name}_m_s2", 5, 2**-30 * 1000),
        sign_magnitude(f"{name}_m", 27, 2**-11 * 1000),
    )


GLONASS_STRINGS: Layout = (
    unused(16), *_axis("x"),
    unsigned("health", 1), unused(3), unsigned("toe_s", 7, 900), unused(5), *_axis("y"),
    unused(1), sign_magnitude("gamma", 11, 2**-40), unused(3), unsigned("alarm", 1), *_axis("z"),
    sign_magnitude("tau_s", 22, 2**-30), unused(32), unsigned("day", 11),
)
# fmt: on
