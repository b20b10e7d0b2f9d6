"""The keys of the filter's states. A family's members add a satellite, channel or index."""

import numpy as np

CHANNELS = 10_000
"""A channel is `CHANNELS / 2 * is_phase + 10 * satellite + band`."""

POSITION = np.arange(3)
VELOCITY = np.arange(3, 6)
(
    CLOCK,
    AMBIGUITY,
    NOISE,
    SHARED_WHITE,
    SHARED_NOISE,
    IONOSPHERE,
    RANGE,
    AGED_RANGE,
    AGED_IONOSPHERE,
    LAYER,
    WET_DELAY,
    ANTENNA,
    SATELLITE,
) = range(CHANNELS, 14 * CHANNELS, CHANNELS)
