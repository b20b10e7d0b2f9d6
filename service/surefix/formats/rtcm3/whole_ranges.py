"""Completes the ranges of messages 1001, 1003, 1009 and 1011, which omit whole milliseconds."""

from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.compiled import compiled
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import GLONASS, SAT_LIMIT, system_of
from surefix.gnss.signals import LIGHT_M_S

_LIGHT_MS_M = LIGHT_M_S / 1000
_PARTIAL_BELOW_M = 3 * _LIGHT_MS_M  # a whole range is some 60 ms or more


def has_partial_ranges(epoch: ObservationEpoch) -> bool:
    return _any_partial(epoch.code_m)


@compiled
def _any_partial(code_m: Vector) -> bool:
    count = 0
    for row in range(len(code_m)):
        count += abs(code_m[row]) < _PARTIAL_BELOW_M
    return count > 0


def with_whole_ranges(epoch: ObservationEpoch, sats: Ints, expected_m: Vector) -> ObservationEpoch:
    """`expected_m` is the pseudorange of each of `sats`, from a position good to some 50 km.

    The receiver's clock is taken to be within half a millisecond, as these messages require.
    """
    by_sat_m = np.full(SAT_LIMIT, np.nan)
    by_sat_m[sats] = expected_m
    modulus_m = np.where(system_of(epoch.sat) == GLONASS, 2, 1) * _LIGHT_MS_M
    wavelength_m = LIGHT_M_S / epoch.carrier_hz
    sent_m = np.where(np.isnan(epoch.code_m), epoch.phase_cycles * wavelength_m, epoch.code_m)
    missing_m = np.rint((by_sat_m[epoch.sat] - sent_m) / modulus_m) * modulus_m
    missing_m = np.where(np.abs(sent_m) < _PARTIAL_BELOW_M, missing_m, 0.0)
    return replace(
        epoch,
        code_m=epoch.code_m + missing_m,
        phase_cycles=epoch.phase_cycles + missing_m / wavelength_m,
    )
