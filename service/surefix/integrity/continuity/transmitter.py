"""The spoofer that one antenna cannot see.

Signals from one transmitter all come from one direction, so each gives the same phase difference
between two antennas. Those of real satellites differ by many cycles, and their fractions are
spread evenly. The test is the ratio of these two likelihoods, and needs no integers. By Markov's
inequality, real signals take it beyond 1 / rate with a probability of at most that rate.
"""

import math

import numpy as np
from scipy.special import i0e

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.estimation.algebra.lookup import starts
from surefix.gnss.keys import SYSTEMS, satellite_of, system_of
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

_SIGMA_CYCLES = 0.025  # tracking noise alone, since reflections of one source are common to all
_REAL_SHARE = 0.1  # of the signals, which the spoofer may leave alone
_OFFSETS_CYCLES = np.arange(64) / 64
_CONCENTRATION = 1 / (2 * math.pi * _SIGMA_CYCLES) ** 2


def is_one_transmitter(
    measurements: Measurements, first_m: Vector, false_alarm_rate: float
) -> bool:
    """For all the systems together, or for any one. `first_m` is the first antenna's position."""
    evidence = log_likelihood_ratios(measurements, first_m)
    critical = math.log((len(SYSTEMS) + 1) / false_alarm_rate)
    return bool(max(evidence.sum(), evidence.max()) > critical)


def log_likelihood_ratios(measurements: Measurements, first_m: Vector) -> Vector:
    """By system. A satellite's bands share one path, so only its first counts."""
    rows, first, members, systems = _groups(
        measurements.channel, measurements.group, measurements.is_integer
    )
    gradient = measurements.gradient().take(measurements.sat_index[rows], 0)
    difference_m = measurements.value_m[rows] + gradient @ (measurements.origin_m - first_m)
    cycles = (difference_m - difference_m[first]) / measurements.wavelength_m[rows]
    # A von Mises density about each possible common offset, over the uniform density of one.
    cosines = np.cos(2 * math.pi * (cycles[:, None] - _OFFSETS_CYCLES))
    density = np.exp(_CONCENTRATION * (cosines - 1)) / i0e(_CONCENTRATION)
    joint = members @ np.log((1 - _REAL_SHARE) * density + _REAL_SHARE)
    by_group = np.logaddexp.reduce(joint, 1) - math.log(len(_OFFSETS_CYCLES))
    return np.asarray(np.bincount(systems, by_group, len(SYSTEMS)), np.float64)


@kept
def _groups(channel: Ints, group: Ints, is_integer: Mask) -> tuple[Ints, Ints, Matrix, Ints]:
    """The rows that count, the first in each one's group, and each group's members and system."""
    rows = is_integer.nonzero()[0]
    rows = rows[starts(satellite_of(channel[rows]))] if len(rows) else rows
    _, first, place = np.unique(group[rows], return_index=True, return_inverse=True)
    members = np.asarray(place == np.arange(len(first))[:, None], np.float64)
    return rows, first[place], members, system_of(satellite_of(channel[rows[first]]))
