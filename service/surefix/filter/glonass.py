"""The biases that GLONASS's frequency channels leave between two receivers.

Each satellite has a wavelength of its own. So the ambiguity that all phases of a group share does
not go into the clock, as it does in other systems, but leaves a bias that is linear in the channel
number. A delay between a receiver's code and its phase leaves just the same. One state takes up
both, and the differences between the ambiguities are whole cycles again.
"""

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.estimation.algebra.lookup import distinct, lookup
from surefix.filter.disturbances import HOUR_S, Disturbance
from surefix.gnss import keys
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

COMMON_CYCLES = 300.0
"""The sigma of that state. It amounts to 2 cm for each channel; unlike makes differ by up to 3."""
_COMMON_TIME_S = 1e5 * HOUR_S  # with that sigma, a walk of about a cycle in an hour
_CODE_BIAS_M = 2.0  # a receiver's filters delay each frequency differently
_PHASE_BIAS_M = 0.002  # what a line through the channels leaves between unlike makes
_BIAS_TIME_S = 24 * HOUR_S


def channel_biases(measurements: Measurements, arc_groups: Ints) -> list[Disturbance]:
    """`arc_groups` has the clock groups of all arcs, so that a state outlives a short absence."""
    if measurements.baseline_m is None:
        return []
    return _biases(
        *(measurements.channel, measurements.group, measurements.wavelength_m),
        *(measurements.is_integer, arc_groups),
    )


@kept
def _biases(
    channel: Ints, group: Ints, wavelength_m: Vector, is_integer: Mask, arc_groups: Ints
) -> list[Disturbance]:
    found = []
    states = distinct(keys.common_ambiguity_key(arc_groups[keys.has_common_ambiguity(arc_groups)]))
    if len(states):
        felt, unit = keys.has_common_ambiguity(group), np.ones(len(states))
        member = lookup(states, keys.common_ambiguity_key(group)) * felt
        sizes = COMMON_CYCLES**2 * unit, _COMMON_TIME_S * unit
        found.append(Disturbance(states, *sizes, member, wavelength_m * felt))
    rows = keys.system_of(keys.satellite_of(channel)) == keys.GLONASS
    if is_integer[rows].any():  # small biases matter only to the integers
        states = keys.CHANNEL_BIAS + channel[rows]
        sigma_m = np.where(keys.is_phase(channel[rows]), _PHASE_BIAS_M, _CODE_BIAS_M)
        sizes = sigma_m**2, np.full(len(states), _BIAS_TIME_S)
        found.append(Disturbance(states, *sizes, np.maximum(rows.cumsum() - 1, 0), 1.0 * rows))
    return found


def code_clock_m(measurements: Measurements) -> float:
    """The receivers' clock by GLONASS's codes. Phase less this is the ambiguity, within metres."""
    codes = _codes(measurements)
    return float(np.median(measurements.value_m[codes])) if codes.any() else 0.0


def _codes(measurements: Measurements) -> Mask:
    codes: Mask = ~measurements.is_phase & (keys.system_of(measurements.sat) == keys.GLONASS)
    return codes
