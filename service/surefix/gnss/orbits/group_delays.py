"""How much later than its clock says a satellite sends each band's code."""

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.events import Ephemeris, KeplerEphemeris
from surefix.gnss.keys import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SYSTEMS,
    band_of,
    sat_key,
    signal_key,
    system_of,
)
from surefix.gnss.signals import L1_HZ, LIGHT_M_S, carrier_hz

_BANDS = np.arange(10)
_GAMMA = [
    np.nan_to_num(
        (L1_HZ / carrier_hz(np.full(10, sat_key(system, 0)), signal_key(_BANDS), np.zeros(10))) ** 2
    )
    for system in range(len(SYSTEMS))
]

# The scatter between satellites that the broadcast delays leave. It is large on the bands that
# the legacy messages say nothing of, and for GLONASS, whose channels each meet their own delay.
_LEFT_M = np.full((len(SYSTEMS), 10), 2.0)
_LEFT_M[GPS, [1, 2]] = _LEFT_M[QZSS, [1, 2]] = 0.3
_LEFT_M[GALILEO, [1, 5, 7, 8]] = 0.15
_LEFT_M[GALILEO, 6] = 3.5
_LEFT_M[BEIDOU, [2, 6]] = 0.5, 1.0
_LEFT_M[GLONASS, [1, 2, 3]] = 1.5, 1.5, 50.0  # on L3 two generations of satellite differ by 100 m
_UNKNOWN_M = 3.0


def group_delays_m(ephemeris: Ephemeris | None, *, precise_clock: bool) -> Vector:
    """By RINEX band, against the record's own clock or against that of precise products.

    A clock belongs to the ionosphere-free code of two bands, so a delay D on L1 is D (L1/f)² on the
    other. Precise clocks use E1 with E5a, and B1I with B3I; BeiDou's broadcast clock is B3I's.
    """
    if not isinstance(ephemeris, KeplerEphemeris):
        return np.zeros(10)
    system = system_of(ephemeris.sat)
    first_m, second_m = (LIGHT_M_S * delay_s for delay_s in ephemeris.group_delay_s)
    gamma: Vector = _GAMMA[system]
    delays_m: Vector = gamma * first_m
    if system == BEIDOU:
        delays_m[:] = 0, first_m, first_m, 0, 0, second_m, 0, second_m, second_m, 0
        delays_m -= precise_clock * first_m * gamma[6] / (gamma[6] - gamma[2])
    elif system != GALILEO:
        delays_m[_BANDS != 2] = first_m  # L5's own correction is only in CNAV
    elif ephemeris.message == "INAV":
        own_m = np.full(10, first_m)
        own_m[7], own_m[8] = second_m, (first_m + second_m) / 2
        delays_m = (first_m if precise_clock else second_m) + (gamma - 1) * own_m
    return delays_m


def group_delay_sigma_m(sat: Ints, signal: Ints, known: Mask) -> Vector:
    """What may be left of each row's code bias. `known` is false without an ephemeris."""
    sigma_m: Vector = np.maximum(_LEFT_M[system_of(sat), band_of(signal)], _UNKNOWN_M * ~known)
    return sigma_m
