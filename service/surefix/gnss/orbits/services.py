"""Which service's corrections serve an epoch, and how good they are."""

from typing import NamedTuple

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.gnss.events import HAS_PROVIDER
from surefix.gnss.keys import GALILEO, GPS, system_of
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import CLOCK_WALK_M_ROOT_S, Wander
from surefix.gnss.orbits.ssr import SsrCorrection, SsrStore
from surefix.gnss.time import GpsTime

_ENOUGH_SATELLITES = 6  # for a position, and for a fault in it to be named
# One sigma of a corrected range. HAS has a small network, and is measurably worse than the others.
_USUAL_M = 0.04
# Phase biases take up a clock's lasting error, and leave a quarter of the orbit's.
_WITH_PHASE_BIASES_M = 0.012
_HAS_M = {GPS: 0.15, GALILEO: 0.08}
_MASER_WALK_M_ROOT_S = 0.001  # Galileo's clocks; this is that of its rubidium spares
_DRIFT_M_S = 0.0005  # of a broadcast orbit and clock against the true ones


class Served(NamedTuple):
    store: SsrStore
    corrections: dict[int, SsrCorrection]
    refused_datum: bool
    """Some corrections were left out, because they lead to a regional datum."""


def best_service(navigation: Navigation, time: GpsTime, sats: Ints) -> Served:
    """A stream of corrections if it serves enough satellites, or else HAS if that serves more."""
    stream = _served(navigation.ssr, time, sats)
    if len(stream.corrections) >= _ENOUGH_SATELLITES or not navigation.has:
        return stream
    has = _served(navigation.has, time, sats)._replace(refused_datum=stream.refused_datum)
    return has if len(has.corrections) > len(stream.corrections) else stream


def accuracy_m(sat: int, correction: SsrCorrection, with_phase_biases: bool) -> float:
    """A service may state that a correction is worse than is usual, but not that it is better."""
    usual_m = _WITH_PHASE_BIASES_M if with_phase_biases else _USUAL_M
    if correction.provider == HAS_PROVIDER:
        usual_m = _HAS_M.get(system_of(sat), usual_m)
    return max(usual_m, correction.stated_sigma_m)


def clock_wander(sats: Ints, age_s: Vector) -> Wander:
    """What the clocks have done since their corrections were measured."""
    walk = np.where(system_of(sats) == GALILEO, _MASER_WALK_M_ROOT_S, CLOCK_WALK_M_ROOT_S)
    return Wander(np.hypot(walk * np.sqrt(age_s), _DRIFT_M_S * age_s), age_s)


def _served(store: SsrStore, time: GpsTime, sats: Ints) -> Served:
    found = {sat: each for sat in sats.tolist() if (each := store.correction(sat, time))}
    usable = {
        sat: correction
        for sat, correction in found.items()
        if not correction.regional and correction.stated_sigma_m < np.inf
    }
    return Served(store, usable, any(correction.regional for correction in found.values()))
