"""Satellites and signals as small integers, so that an epoch is a handful of arrays.

A satellite is `100 * system + number`, with the number as RINEX 3 writes it (G05 is 5, E11 is
211, J02 is 402, S23 is 523). A signal is `100 * band + attribute`, with A as 0 (1C is 102).
"""

import math

import numpy as np

from surefix.arrays import Ints, Vector

LIGHT_M_S = 299_792_458.0
L1_HZ = 1575.42e6

SYSTEMS = "GRECJSI"
GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC = range(len(SYSTEMS))
SAT_LIMIT = 100 * len(SYSTEMS)
SIGNAL_LIMIT = 1000

# Carrier frequencies by RINEX 3 band. GLONASS bands 1 and 2 are those of frequency channel 0.
_BANDS_MHZ = {
    GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    SBAS: {1: 1575.42, 5: 1176.45},
    NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
_CARRIER_HZ = np.array(
    [[bands.get(band, math.nan) * 1e6 for band in range(10)] for bands in _BANDS_MHZ.values()]
)
_GLONASS_STEP_HZ = np.array([0.0, 562_500.0, 437_500.0, *[0.0] * 7])


def sat_id(name: str) -> int:
    """`"G05"` as a number."""
    if len(name) != 3 or name[0] not in SYSTEMS or not name[1:].strip().isdecimal():
        raise ValueError(f"{name!r} is not a satellite such as G05")
    return 100 * SYSTEMS.index(name[0]) + int(name[1:])


def sat_name(sat: int) -> str:
    return f"{SYSTEMS[sat // 100]}{sat % 100:02d}"


def signal_id(name: str) -> int:
    """`"1C"` as a number."""
    if len(name) != 2 or not "1" <= name[0] <= "9" or not "A" <= name[1] <= "Z":
        raise ValueError(f"{name!r} is not a signal such as 1C")
    return 100 * int(name[0]) + ord(name[1]) - ord("A")


def signal_name(signal: int) -> str:
    return f"{signal // 100}{chr(ord('A') + signal % 100)}"


def carrier_hz(sat: Ints, signal: Ints, glonass_channel: Vector) -> Vector:
    """Each row's carrier. NaN for an unknown band, or where a needed GLONASS channel is NaN."""
    system, band = sat // 100, signal // 100
    step_hz = np.where(system == GLONASS, _GLONASS_STEP_HZ[band], 0.0)
    carrier: Vector = _CARRIER_HZ[system, band] + np.where(
        step_hz > 0, step_hz * glonass_channel, 0.0
    )
    return carrier
