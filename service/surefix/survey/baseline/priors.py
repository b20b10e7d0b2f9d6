"""The live engine's a-priori sizes of the errors, for one baseline."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Vector
from surefix.filter.atmosphere import Atmosphere
from surefix.gnss import keys
from surefix.measurement.differencing import Measurements

NOISE_TIME_S = 60.0
"""The correlation time of multipath."""
_SAMPLED_EPOCHS = 24


@dataclass(frozen=True, slots=True)
class Process:
    """A first-order Gauss-Markov process, between the receivers and at the zenith."""

    sigma_m: float = 0.0
    time_s: float = 1.0


@dataclass(frozen=True, slots=True)
class Priors:
    ionosphere: Process
    """Each satellite's own, on L1."""
    range: Process
    """Each satellite's own: turbulent water vapour, and the orbit."""
    wet: Process
    """The zenith delay that all satellites share."""


def engine_priors(epochs: list[Measurements]) -> Priors:
    """Read off the states that the engine would carry, averaged over the session."""
    found = np.mean([_states(rows) for rows in epochs[:: -(-len(epochs) // _SAMPLED_EPOCHS)]], 0)
    return Priors(*(Process(float(np.sqrt(m2)), float(time_s)) for m2, time_s in found))


def _states(rows: Measurements) -> list[tuple[float, float]]:
    seen, _ = rows.satellites
    states = Atmosphere(precise=False, modelled=True).disturbances(rows)

    def variance_and_time(key: int, mapping: Vector | float) -> tuple[float, float]:
        for state in states:
            if state.keys[0] == key:
                return float(np.median(state.variance / mapping**2)), float(state.time_s[0])
        return 0.0, 1.0

    sky, first = rows.sky, rows.sky.sats[seen[0]]
    return [
        variance_and_time(keys.IONOSPHERE + first, sky.iono_mapping[seen]),
        variance_and_time(keys.RANGE + first, sky.wet_mapping[seen]),
        variance_and_time(keys.WET_DELAY, 1.0),
    ]
