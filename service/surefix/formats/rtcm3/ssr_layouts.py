"""The state-space messages of RTCM and of the IGS (4076): their numbers, fields and signals."""

import math
from functools import cache
from typing import Literal, NamedTuple, TypeAlias

from surefix.formats.rtcm3.bits import Layout, signed, unsigned, unused
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, signal_id

Content: TypeAlias = Literal[
    "orbits", "clocks", "both", "high_rate", "accuracies", "code_biases", "phase_biases"
]

IGS_NUMBER = 4076
IGS_VERSION = 1
INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)


class Kind(NamedTuple):
    igs: bool
    system: int
    content: Content


_RTCM_FIRST = {GPS: 1057, GLONASS: 1063, GALILEO: 1240, QZSS: 1246, BEIDOU: 1258}
_IGS_FIRST = {GPS: 21, GLONASS: 41, GALILEO: 61, QZSS: 81, BEIDOU: 101}
_RTCM_ORDER: tuple[Content, ...] = (
    "orbits", "clocks", "code_biases", "both", "accuracies", "high_rate",
)  # fmt: skip
_IGS_ORDER: tuple[Content, ...] = (
    "orbits", "clocks", "both", "high_rate", "code_biases", "phase_biases", "accuracies",
)  # fmt: skip
RTCM_KINDS, IGS_KINDS = (
    {
        first + step: Kind(igs, system, content)
        for system, first in firsts.items()
        for step, content in enumerate(order)
    }
    for igs, firsts, order in ((False, _RTCM_FIRST, _RTCM_ORDER), (True, _IGS_FIRST, _IGS_ORDER))
)
_RTCM_PHASE_BIASES = {GPS: 1265, GLONASS: 1266, GALILEO: 1267, QZSS: 1268, BEIDOU: 1270}
RTCM_KINDS |= {n: Kind(False, system, "phase_biases") for system, n in _RTCM_PHASE_BIASES.items()}

OFFSETS = (signed("radial_m", 22, 1e-4), signed("along_m", 20, 4e-4), signed("across_m", 20, 4e-4))
RATES = (
    signed("radial_m_s", 21, 1e-6),
    signed("along_m_s", 19, 4e-6),
    signed("across_m_s", 19, 4e-6),
)
CLOCK = (signed("c0_m", 22, 1e-4), signed("c1_m_s", 21, 1e-6), signed("c2_m_s2", 27, 2e-8))
BIASES: dict[Content, Layout] = {
    "code_biases": (unsigned("signal", 5), signed("bias_m", 14, 0.01)),
    "phase_biases": (
        unsigned("signal", 5),
        unsigned("integer", 1),
        unused(2),  # which wide lanes are whole cycles
        unsigned("discontinuity", 4),
        signed("bias_m", 20, 1e-4),
    ),
}
URA_M = (*((3 ** (n // 8) * (1 + n % 8 / 4) - 1) / 1000 for n in range(63)), math.inf)
"""By the field's value, which is a class and a step within it."""

# The signals that biases name, from 0. The IGS leaves out most of the combined ones.
_RTCM_SIGNALS = {
    GPS: "1C 1P 1W -- -- 2C 2D 2S 2L 2X 2P 2W -- -- 5I 5Q 5X 1S 1L 1X",
    GLONASS: "1C 1P 2C 2P 4A 4B 4X 6A 6B 6X 3I 3Q 3X",
    GALILEO: "1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z",
    QZSS: "1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X",
    BEIDOU: "2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X",
}
_IGS_SIGNALS = {
    GPS: "1C 1P 1W 1S 1L 2C 2D 2S 2L -- 2P 2W -- -- 5I 5Q",
    GLONASS: "1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q",
    GALILEO: "1A 1B 1C -- -- 5I 5Q -- 7I 7Q -- -- -- -- 6A 6B 6C",
    QZSS: "1C 1S 1L 2S 2L -- 5I 5Q -- 6S 6L -- -- -- -- -- -- 6E",
    BEIDOU: "2I 2Q -- 6I 6Q -- 7I 7Q -- 1D 1P -- 5D 5P -- 1A -- -- 6A",
}


@cache
def signals(kind: Kind) -> dict[int, int]:
    """Our signal for each of the message's."""
    names = (_IGS_SIGNALS if kind.igs else _RTCM_SIGNALS)[kind.system].split()
    return {sent: signal_id(name) for sent, name in enumerate(names) if name != "--"}


@cache
def header_layout(kind: Kind) -> Layout:
    """What follows the message's number, and in the IGS's messages its version and subtype."""
    datum = (unsigned("regional", 1),) if kind.content in ("orbits", "both") else ()
    return (
        unsigned("time_s", 17 if kind.system == GLONASS and not kind.igs else 20),
        unsigned("interval", 4),
        unsigned("more_follows", 1),
        *(() if kind.igs else datum),
        unsigned("iod_ssr", 4),
        unsigned("provider", 16),
        unused(4),  # the provider's solution
        *(datum if kind.igs else ()),
        *((unused(2),) if kind.content == "phase_biases" else ()),  # two claims of consistency
        unsigned("satellites", 6),
    )


@cache
def satellite_layout(kind: Kind) -> Layout:
    """In a message of biases, each satellite's `BIASES` entries follow these fields."""
    system = GPS if kind.igs else kind.system  # the IGS's fields are alike for all systems
    prn = unsigned("prn", {GLONASS: 5, QZSS: 4}.get(system, 6))
    issue = unsigned("issue", 10 if system == GALILEO else 8)
    orbit = (*((unused(10),) if system == BEIDOU else ()), issue, *OFFSETS, *RATES)
    return {
        "orbits": (prn, *orbit),
        "clocks": (prn, *CLOCK),
        "both": (prn, *orbit, *CLOCK),
        "high_rate": (prn, CLOCK[0]),
        "accuracies": (prn, unsigned("ura", 6)),
        "code_biases": (prn, unsigned("biases", 5)),
        "phase_biases": (prn, unsigned("biases", 5), unused(17)),  # yaw and its rate
    }[kind.content]
