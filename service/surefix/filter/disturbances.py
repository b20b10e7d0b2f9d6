"""Errors that rows share, as Gauss-Markov states: those of antennas, time tags and old data."""

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.kept import kept
from surefix.measurement.differencing import AntennaPair, Measurements

HOUR_S = 3600.0
NEGLIGIBLE_M = 0.0005

# Between two antennas of unlike or unknown type. The differences between bands are the typical
# ones of our short baselines, where they can be estimated.
_CODE_CENTRE_M = [0.25, 0.4]  # up; between the bands, up
BETWEEN_BANDS_M = 0.0025, 0.0025, 0.015  # east, north, up
UPPER_BAND_M = 0.21
# How far uncalibrated phase centres lie apart in height. Those of real antennas are some 0.05 to
# 0.15 m above the reference point, and that of a null antenna is on it.
CENTRE_HEIGHT_M: dict[AntennaPair, float] = {"unknown": 0.005, "unlike": 0.03, "against_null": 0.1}
TIME_TAG_PRIOR = 1e-4  # the chance that a pair of receivers has such an error at all
TIME_TAG_MS = 12**-0.5  # the sigma of rounding to whole milliseconds
_TIME_TAG_TIME_S = 1e4 * HOUR_S  # with that sigma, a walk of 4 µs in an hour
# The growth of a correction's error with its age.
CLOCK_WALK_M_ROOT_S = 0.003
IONOSPHERE_DRIFT_M_S = 0.0015


@frozen
class Disturbance:
    """A set of states of zero mean, and how the rows feel them."""

    keys: Ints
    variance: Vector
    time_s: Vector
    member: Ints | None
    """Each row's state. With None every row feels them all, and `coefficient` has a row each."""
    coefficient: Vector
    cells: Ints | None = None
    """Where each state's size and rate are learned."""

    @property
    def family(self) -> int | None:
        return keys.family_of(int(self.keys[0])) if len(self.keys) else None


def common(
    first_key: int, sigma: list[float], time_s: float, columns: list[Vector] | Matrix
) -> Disturbance:
    """States that every row feels."""
    states = np.arange(first_key, first_key + len(sigma))
    variance, times_s = np.array([each * each for each in sigma]), np.array([time_s] * len(sigma))
    return Disturbance(states, variance, times_s, None, np.asarray(columns))


def antenna_sigma_m(measurements: Measurements) -> float:
    """The part of a phase solution's sigma in height that is due to uncalibrated antennas."""
    return CENTRE_HEIGHT_M.get(measurements.antennas, 0.0) if measurements.has_phase else 0.0


def antenna_offsets(measurements: Measurements) -> list[Disturbance]:
    """Unlike antennas receive at different points, and at others on the upper and lower bands.

    Calibration removes this for phase, but none is published for code.
    """
    if measurements.antennas == "alike":
        return []
    sigma_m = _CODE_CENTRE_M
    if height_m := antenna_sigma_m(measurements):
        sigma_m = [*sigma_m, height_m, *BETWEEN_BANDS_M]
    axis, share = _antenna_patterns(measurements.channel, measurements.wavelength_m, len(sigma_m))
    lines = measurements.lines_enu.T.take(axis, 0).take(measurements.sat_index, 1)
    return [common(keys.ANTENNA, sigma_m, 24 * HOUR_S, share * lines)]


@kept
def _antenna_patterns(channel: Ints, wavelength_m: Vector, count: int) -> tuple[Ints, Matrix]:
    """For the first `count` offsets: the axis along which each lies, and its share in each row."""
    phase, upper_share = keys.is_phase(channel), (wavelength_m < UPPER_BAND_M).astype(np.float64)
    shares = [~phase, ~phase * (upper_share - 0.5)]
    shares += phase_centre_patterns(np.ones((3, 1)) * phase, upper_share)
    return np.array([2, 2, 2, 0, 1, 2][:count]), np.array(shares[:count])


def phase_centre_patterns(lines_enu: Matrix, upper_share: Vector) -> list[Vector]:
    """How an offset in height, then offsets between the bands in east, north and up, act on phase.

    `lines_enu` has the lines of sight, with east, north and up on its first axis. `upper_share` is
    the weight of the upper band in each phase: 1 or 0 for a single band.
    """
    return [lines_enu[2], *(lines_enu * (upper_share - 0.5))]


def time_tag(measurements: Measurements) -> list[Disturbance]:
    """One receiver's tags may be off its measurements, and each range then by its rate times that.

    Code alone is too coarse to feel it.
    """
    if measurements.baseline_m is None or not measurements.has_phase:
        return []
    rates_m_ms = measurements.sky.sat_rate_m_s[measurements.sat_index] / 1000
    return [common(keys.TIME_TAG, [TIME_TAG_MS], _TIME_TAG_TIME_S, rates_m_ms[None])]


def ageing(measurements: Measurements) -> list[Disturbance]:
    """What satellite clocks and the ionosphere have done since the correction was measured.

    Roberts (1993), 3.2.3.2. The states have unit variance, and the age is in the coefficients.
    """
    if (
        measurements.age_s is None
        or CLOCK_WALK_M_ROOT_S**2 * max(measurements.age_s.tolist()) < NEGLIGIBLE_M**2
    ):
        return []
    seen, member = measurements.satellites
    sats, age_s = measurements.sky.sats[seen], measurements.age_s[measurements.sat_index]
    unit, time_s = np.ones(len(seen)), np.maximum(measurements.age_s[seen], 1.0)
    drift_m = IONOSPHERE_DRIFT_M_S * age_s * measurements.sky.iono_mapping[measurements.sat_index]
    walk_m = CLOCK_WALK_M_ROOT_S * np.sqrt(age_s)
    return [
        Disturbance(keys.AGED_RANGE + sats, unit, time_s, member, walk_m),
        Disturbance(
            keys.AGED_IONOSPHERE + sats, unit, time_s, member, drift_m * measurements.iono_factor
        ),
    ]
