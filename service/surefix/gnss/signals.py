"""The carrier frequencies of each system's bands."""

import math

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS, band_of, system_of

LIGHT_M_S = 299_792_458.0
L1_HZ = 1575.42e6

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
_CHANNEL_STEP_HZ = np.zeros_like(_CARRIER_HZ)
_CHANNEL_STEP_HZ[GLONASS, 1:3] = 562_500.0, 437_500.0


def carrier_hz(sat: Ints, signal: Ints, glonass_channel: Vector) -> Vector:
    """Each row's carrier. NaN for an unknown band, or where a needed GLONASS channel is NaN."""
    system, band = system_of(sat), band_of(signal)
    step_hz = _CHANNEL_STEP_HZ[system, band]
    carrier: Vector = _CARRIER_HZ[system, band] + np.where(step_hz, step_hz * glonass_channel, 0.0)
    return carrier


def has_band(system: int, band: int) -> bool:
    return band in _BANDS_MHZ[system]
