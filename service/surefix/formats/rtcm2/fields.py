"""Message types, scales and reserved values, shared by the decoder and the encoder."""

import math

from surefix.gnss.time import SECOND_NS

GPS_CORRECTIONS, DELTA_CORRECTIONS, STATION = 1, 2, 3
GPS_PARTIAL_CORRECTIONS, GLONASS_CORRECTIONS = 9, 31

HOUR_NS = 3600 * SECOND_NS
Z_COUNT_NS = 600_000_000
COORDINATE_STEP_M = 0.01

SATELLITE_BITS = 40
CORRECTION_STEPS_M = (0.02, 0.32)  # by the scale bit
RATE_STEPS_M_S = (0.002, 0.032)
DO_NOT_USE_CORRECTION, DO_NOT_USE_RATE = -32768, -128

UDRE_BOUNDS_M = (1.0, 4.0, 8.0, math.inf)  # of the one-sigma error, by class
UDRE_SCALES = (1.0, 0.75, 0.5, 0.3, 0.2, 0.1, 1.0, 1.0)  # by the station's health
NOT_MONITORED, NOT_WORKING = 6, 7
