"""Why an epoch has too few satellites for a position."""

import numpy as np

from surefix.arrays import Ints
from surefix.gnss.keys import system_of
from surefix.gnss.orbits.choice import REGIONAL_DATUM
from surefix.measurement.observer import Alone

_ORBITS = {"spp": "a healthy ephemeris", "ppp": "precise orbits and clocks"}


def shortage(observer: Alone) -> str:
    """Names the first step, from the antenna on, that leaves too few."""
    view = observer.view
    tracked = np.unique(view.epoch.sat[np.isfinite(view.epoch.code_m)])
    allowed = tracked[view.allowed[tracked]]
    with_orbits = allowed[np.isin(allowed, observer.selection.sat)]
    if not _are_enough(tracked):
        return "too few satellites are tracked"
    if not _are_enough(allowed):
        return "too few satellites are of the chosen systems, and neither excluded nor quarantined"
    if not _are_enough(with_orbits):
        if REGIONAL_DATUM in observer.selection.notices:
            return "the SSR corrections lead to a regional datum, and not to the ITRF"
        waiting = "waiting for ephemerides: " if view.mode == "spp" else ""
        needed = _ORBITS.get(view.mode, "an ephemeris and corrections")
        return f"{waiting}too few satellites have {needed}"
    if view.mode in _ORBITS:
        return "too few satellites have usable signals above the elevation mask"
    return "too few satellites above the elevation mask have corrections"


def _are_enough(sats: Ints) -> bool:
    """For three coordinates, and a clock for each system."""
    return len(sats) >= 3 + max(len(np.unique(system_of(sats))), 1)
