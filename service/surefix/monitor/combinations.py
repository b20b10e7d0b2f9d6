"""Combinations of one receiver's observations in which the geometry cancels."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.signals import LIGHT_M_S

_MIN_SEPARATION_HZ = 200e6  # closer bands would magnify the phase noise


@dataclass(frozen=True, slots=True)
class Combinations:
    """For each row of an epoch. NaN where the satellite has no phase on a distant band."""

    partner: Ints
    """The row whose phase was used."""
    geometry_free_m: Vector
    """Phase less the partner's: the ionosphere and a constant."""
    multipath_m: Vector
    """Code less phase, with the ionosphere taken out: multipath, noise and a constant."""


def combine(epoch: ObservationEpoch) -> Combinations:
    phase_m = epoch.phase_cycles * LIGHT_M_S / epoch.carrier_hz
    partner = _most_distant_band(epoch, np.flatnonzero(np.isfinite(phase_m)))
    distant = np.abs(epoch.carrier_hz - epoch.carrier_hz[partner]) >= _MIN_SEPARATION_HZ
    geometry_free_m = np.where(distant, phase_m - phase_m[partner], np.nan)
    # The ionosphere delays the code and advances the phase alike, by I, and the partner's phase
    # by I (f / f')². So the geometry-free phase is I ((f / f')² - 1), and code less phase is 2 I.
    ionosphere_m = geometry_free_m / ((epoch.carrier_hz / epoch.carrier_hz[partner]) ** 2 - 1)
    return Combinations(partner, geometry_free_m, epoch.code_m - phase_m - 2 * ionosphere_m)


def _most_distant_band(epoch: ObservationEpoch, with_phase: Ints) -> Ints:
    """Of each row's satellite, the row with phase that is furthest away in frequency, or itself."""
    rising = with_phase[np.lexsort((epoch.carrier_hz[with_phase], epoch.sat[with_phase]))]
    sats, first, count = np.unique(epoch.sat[rising], return_index=True, return_counts=True)
    ends = np.full((2, SAT_LIMIT), -1)
    ends[:, sats] = rising[first], rising[first + count - 1]
    lowest, highest = np.where(
        ends[:, epoch.sat] < 0, np.arange(len(epoch.sat)), ends[:, epoch.sat]
    )
    middle_hz = (epoch.carrier_hz[lowest] + epoch.carrier_hz[highest]) / 2
    partner: Ints = np.where(epoch.carrier_hz > middle_hz, lowest, highest)
    return partner
