"""What the models leave of ionosphere, troposphere, orbits and clocks, as weighted states.

One set of formulas serves every baseline: the priors grow with its length, and states too small
to matter are left out. The size and the rate of the ionosphere and of the range errors are then
learned from the day's data.
"""

import math
from copy import deepcopy

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.filter.disturbances import HOUR_S, NEGLIGIBLE_M, Disturbance, common
from surefix.gnss import keys
from surefix.gnss.keys import system_of
from surefix.measurement.differencing import Measurements
from surefix.measurement.range_model import Reduced
from surefix.stochastic.components import Components

# Between receivers, at the zenith.
_IONOSPHERE_M_KM = 0.001  # on L1
_QUIET_VERTICAL_M = 4.0  # the vertical delay up to which that holds; it grows with a larger one
_TURBULENCE_M = 0.001  # at 1 km; water vapour's grows as the cube root of the distance
_ORBIT_KM = 10e3  # a range error of the orbit, times the baseline over this, does not cancel
_WET_M_ROOT_KM = 0.002
_WET_PER_HEIGHT = 3e-5
GRADIENT_PER_WET = 0.04
_BEACON_RANGE_KM = 100.0  # assumed when corrections do not say where they come from
# At one receiver.
_UNMODELLED_IONOSPHERE = 0.5  # of the broadcast model's delay
_LEAST_IONOSPHERE_M = 1.0
_LEAST_THICKNESS_M = 2.0
LAYER_TIME_S = 6 * HOUR_S  # the ionosphere's thickness and slope follow the time of day
_WET_M = 0.08
_WET_TIME_S = 200 * HOUR_S  # with that sigma, a walk of 8 mm in an hour
_GRADIENT_M = 0.0007
# Clouds of water vapour that drift across one line of sight: at the zenith on the equator, where
# the air holds most.
_CLOUDS_M, _CLOUD_TIME_S = 0.004, 600.0
_BIAS_TIME_S = 24 * HOUR_S

_IONOSPHERE_CELL, _RANGE_CELL, _CELLS = 0, 1, 6  # the range errors have a cell for each system
_SIZE_MEMORY_S, _SAMPLES_MEMORY_S = 600.0, 1800.0
_RATE_MEMORY_EPOCHS = 30.0
_SHORTEST_TIME_S = 30.0
_BURST_SAMPLES = 15.0  # the weight of one epoch alone


class Atmosphere:
    def __init__(self, precise: bool, modelled: bool) -> None:
        self.size, self.rate = Components(_CELLS), Components(_CELLS)
        self._precise, self._modelled = precise, modelled

    def disturbances(self, measurements: Measurements) -> list[Disturbance]:
        if not self._modelled:
            return []
        seen, member = measurements.satellites
        if measurements.baseline_m is None and measurements.correction_sigma_m is None:
            return self._absolute(measurements, seen, member)
        return self._differential(measurements, seen, member)

    def more_turbulent(self, ratio: float) -> "Atmosphere":
        """A copy in which a baseline's range errors have `ratio` times the variance."""
        other = deepcopy(self)
        other.size.scale(_RANGE_CELL, ratio, _BURST_SAMPLES)
        other.rate.scale(_RANGE_CELL, ratio, _BURST_SAMPLES)
        return other

    def learn(
        self, cells: Ints, sizes: Matrix, steps: Matrix, novelty: Vector, elapsed_s: float
    ) -> None:
        """`sizes` and `steps` each hold squared estimates over their variance, and redundancy."""
        families, samples_kept = cells[None], math.exp(-elapsed_s / _SAMPLES_MEMORY_S)
        self.size.fade(math.exp(-elapsed_s / _SIZE_MEMORY_S), samples_kept)
        self.size.learn(families, sizes[0] * self.size.factor(families), sizes[1], novelty)
        self.rate.fade(1 - 1 / _RATE_MEMORY_EPOCHS, samples_kept)
        self.rate.learn(families, steps[0] * self.rate.factor(families), steps[1], steps[1])

    def _differential(
        self, measurements: Measurements, seen: Ints, member: Ints
    ) -> list[Disturbance]:
        sky, length_km, rise_m, found = measurements.sky, _BEACON_RANGE_KM, 0.0, []
        if measurements.baseline_m is not None:
            length_km = math.hypot(*measurements.baseline_m.tolist()) / 1000
            rise_m = float(measurements.baseline_m @ measurements.axes[2])
        activity = max(_vertical_m(measurements.sky) / _QUIET_VERTICAL_M, 1.0)
        if (vertical_m := _IONOSPHERE_M_KM * length_km * activity) > NEGLIGIBLE_M:
            found.append(self._ionosphere(measurements, seen, member, vertical_m, HOUR_S))
            found.append(self._layer(measurements, vertical_m / 2, HOUR_S))
        turbulence_m = _TURBULENCE_M * length_km / (1 + length_km) ** (2 / 3)
        if turbulence_m > NEGLIGIBLE_M or measurements.correction_sigma_m is not None:
            sigma_m = np.hypot(
                turbulence_m * sky.wet_mapping, sky.accuracy_m * length_km / _ORBIT_KM
            )
            if measurements.correction_sigma_m is not None:
                sigma_m = np.hypot(sigma_m, measurements.correction_sigma_m)
            cells = np.full(len(seen), _RANGE_CELL)
            found.append(self._ranges(sky.sats[seen], member, sigma_m[seen], HOUR_S, cells))
        wet_m = _WET_M_ROOT_KM * length_km / math.sqrt(1 + length_km)
        if (wet_m := min(math.hypot(wet_m, _WET_PER_HEIGHT * rise_m), _WET_M)) > NEGLIGIBLE_M:
            found += _troposphere(measurements, wet_m, 4 * HOUR_S)
        return found

    def _absolute(self, measurements: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
        sats, time_s = measurements.sky.sats[seen], (1 if self._precise else 3) * HOUR_S
        vertical_m = max(
            _UNMODELLED_IONOSPHERE * _vertical_m(measurements.sky), _LEAST_IONOSPHERE_M
        )
        return [
            self._ionosphere(measurements, seen, member, vertical_m / 2, 3 * HOUR_S),
            self._layer(measurements, vertical_m, LAYER_TIME_S),
            self._ranges(
                sats,
                member,
                measurements.sky.accuracy_m[seen],
                time_s,
                _RANGE_CELL + system_of(sats),
            ),
            *_clock_wander(measurements, seen, member),
            *_code_biases(measurements),
            *_turbulence(measurements, seen, member),
            *_troposphere(measurements, _WET_M, _WET_TIME_S),
        ]

    def _ionosphere(
        self, measurements: Measurements, seen: Ints, member: Ints, vertical_m: float, time_s: float
    ) -> Disturbance:
        cells, states = (
            np.full(len(seen), _IONOSPHERE_CELL),
            keys.IONOSPHERE + measurements.sky.sats[seen],
        )
        learned = self._learned(vertical_m * measurements.sky.iono_mapping[seen], time_s, cells)
        return Disturbance(states, *learned, member, measurements.iono_factor, cells)

    def _layer(self, measurements: Measurements, vertical_m: float, time_s: float) -> Disturbance:
        """The part of the ionosphere that all satellites share: its thickness and its slope."""
        sky, index = measurements.sky, measurements.sat_index
        sigma_m = vertical_m * math.sqrt(self.size.factors[_IONOSPHERE_CELL])
        slant = sky.iono_mapping[index] * measurements.iono_factor
        columns = layer_patterns(slant, sky.elevation_rad[index], sky.azimuth_rad[index])
        sigmas_m = [sigma_m] * 3
        if measurements.obliquity_gap is not None:
            # The two ends see a satellite at different elevations, so even a uniform layer shortens
            # the baseline. The broadcast model is too rough to correct that, but gives its size.
            columns.append(measurements.obliquity_gap[index] * measurements.iono_factor)
            sigmas_m.append(max(_vertical_m(sky), _LEAST_THICKNESS_M))
        return common(keys.LAYER, sigmas_m, time_s, columns)

    def _ranges(
        self, sats: Ints, member: Ints, sigma_m: Vector, time_s: float, cells: Ints
    ) -> Disturbance:
        learned = self._learned(sigma_m, time_s, cells)
        return Disturbance(keys.RANGE + sats, *learned, member, np.ones(len(member)), cells)

    def _learned(self, sigma_m: Vector, time_s: float, cells: Ints) -> tuple[Vector, Vector]:
        """The variance and correlation time. The rate is their quotient.

        The time may only shorten. A smooth trend makes each step look small, and a state that
        believed that would not follow the trend.
        """
        size = self.size.factors
        times_s = np.clip(time_s * size / self.rate.factors, _SHORTEST_TIME_S, time_s)
        return sigma_m**2 * size[cells], times_s[cells]


def _vertical_m(sky: Reduced) -> float:
    """The broadcast ionosphere's, which follows the time of day and the sun's activity."""
    highest = sky.elevation_rad.argmax()
    return float(sky.iono_m[highest] / sky.iono_mapping[highest])


def _clock_wander(measurements: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
    """Precise clocks between their records. The states have unit variance, and the size is in the
    coefficients, so that each record pins its clock down again."""
    sky = measurements.sky
    if sky.wander is None or sky.wander.sigma_m.max() < NEGLIGIBLE_M:
        return []
    states, time_s = keys.AGED_RANGE + sky.sats[seen], np.maximum(sky.wander.time_s[seen], 1.0)
    sigma_m = sky.wander.sigma_m[measurements.sat_index]
    return [Disturbance(states, np.ones(len(seen)), time_s, member, sigma_m)]


def _code_biases(measurements: Measurements) -> list[Disturbance]:
    """What is left of each satellite's. Unlike noise it does not average out, and the ambiguities
    would take it in."""
    codes = ~measurements.is_phase
    if codes.all() or not codes.any():
        return []
    states, sigma_m = keys.CODE_BIAS + measurements.channel[codes], measurements.bias_sigma_m[codes]
    time_s = np.full(len(states), _BIAS_TIME_S)
    return [Disturbance(states, sigma_m**2, time_s, codes.cumsum() - 1, codes.astype(np.float64))]


def _turbulence(measurements: Measurements, seen: Ints, member: Ints) -> list[Disturbance]:
    """It is alike on all bands, so as a channel's noise it would look like an outlier."""
    if not measurements.has_phase:
        return []
    sky, squared_cos_latitude = measurements.sky, 1 - measurements.axes[2, 2] ** 2
    slant_m = _CLOUDS_M * squared_cos_latitude * sky.wet_mapping[measurements.sat_index]
    unit = np.ones(len(seen))
    return [
        Disturbance(keys.TURBULENCE + sky.sats[seen], unit, _CLOUD_TIME_S * unit, member, slant_m)
    ]


def _troposphere(measurements: Measurements, zenith_m: float, time_s: float) -> list[Disturbance]:
    """The wet delay that the model misses, and its slope."""
    sky, index = measurements.sky, measurements.sat_index
    wet = sky.wet_mapping[index]
    slopes = wet_gradient_patterns(wet, sky.elevation_rad[index], sky.azimuth_rad[index])
    gradient_m = min(GRADIENT_PER_WET * zenith_m, _GRADIENT_M)
    return [
        common(keys.WET_DELAY, [zenith_m], time_s, [wet]),
        common(keys.WET_DELAY + 1, [gradient_m] * 2, 2 * HOUR_S, slopes),
    ]


def layer_patterns(slant: Vector, elevation_rad: Vector, azimuth_rad: Vector) -> list[Vector]:
    """How the ionosphere's thickness, and its slopes to the east and north, act on each range.

    `slant` is each range's delay for a unit of vertical delay on L1.
    """
    outward = slant * np.cos(elevation_rad) ** 2 / 2
    return [slant, outward * np.sin(azimuth_rad), outward * np.cos(azimuth_rad)]


def wet_gradient_patterns(
    wet_mapping: Vector, elevation_rad: Vector, azimuth_rad: Vector
) -> list[Vector]:
    """How the wet delay's gradients to the east and north act on each range."""
    tilt = wet_mapping / np.tan(np.maximum(elevation_rad, 0.05))
    return [tilt * np.sin(azimuth_rad), tilt * np.cos(azimuth_rad)]
