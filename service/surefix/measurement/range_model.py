"""Observed minus computed: every a-priori model, applied to one receiver's epoch."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.formats.rtcm3.whole_ranges import has_partial_ranges, with_whole_ranges
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch, Xyz
from surefix.gnss.frames import local_frame
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.models import atmosphere, sight
from surefix.gnss.models.antennas import UNCALIBRATED_M, Antennas
from surefix.gnss.models.attitude import attitudes
from surefix.gnss.models.sun_moon import sun_and_moon_m
from surefix.gnss.models.tides import solid_tide_m
from surefix.gnss.orbits.choice import Orbits
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products, Wander
from surefix.gnss.orbits.selection import Notice, Selection
from surefix.gnss.time import GpsTime
from surefix.measurement.tracked_signals import TrackedSignals

__all__ = ["RangeModel", "Reduced", "Selection", "Site", "joined"]

TURNING_M = UNCALIBRATED_M  # a wrong yaw moves the antenna as far, and winds the phase up
_LARGE_CLOCK_S = 0.25  # beyond this the orbits are evaluated again at the true time
_ABSURD_CLOCK_S = 60.0
_NEAR_SURFACE_M = 100e3
_CACHED_LAYOUTS = 16


@frozen
class Site:
    marker_m: Vector
    antenna_offset_enu_m: Xyz = (0.0, 0.0, 0.0)
    antenna: str | None = None


@frozen
class Reduced:
    """An epoch less its model. Left are the receiver's clock, ambiguities, atmosphere and noise.

    For a marker moved by `shift`, add `direction @ shift`. Arrays may be shared between epochs,
    and are not to be written to.
    """

    # A row for each healthy signal of a usable satellite. NaN marks an absent observation.
    sat: Ints
    signal: Ints
    sat_index: Ints
    """Into the arrays by satellite."""
    carrier_hz: Vector
    wavelength_m: Vector
    iono_factor: Vector
    """The square of L1's frequency over the row's."""
    code_bias_m: Vector
    """The satellite's group delay or code bias, as it was subtracted."""
    code_bias_sigma_m: Vector
    """Of the satellite's constant code bias that remains. It cancels between receivers."""
    cn0_dbhz: Vector
    arc: Ints
    half_cycle: Mask
    code_m: Vector
    phase_m: Vector
    range_rate_m_s: Vector

    # An entry for each satellite of the selection, so alike for all receivers.
    sats: Ints
    direction: Matrix
    """(satellites, 3): Earth-fixed unit vectors from the receiver."""
    elevation_rad: Vector
    azimuth_rad: Vector
    troposphere_m: Vector
    """The model's slant delay, as it was subtracted."""
    wet_mapping: Vector
    iono_mapping: Vector
    iono_m: Vector
    """The model's delay on L1, whether or not it was applied."""
    accuracy_m: Vector
    """One sigma of orbit, clock and satellite antenna along the line of sight. It varies slowly."""
    range_m: Vector
    sat_rate_m_s: Vector
    """The modelled rate of the pseudorange, for a receiver at rest."""
    issue: Ints
    turning: Mask
    """In eclipse or a noon turn, where the attitude is not the nominal one. Precise orbits only."""

    clock_s: float
    """The receiver's clock offset by the median code, as was used to place the satellites."""
    notices: list[Notice]
    """Repeated in the same words for as long as they hold."""
    wander: Wander | None = None
    """Of precise clocks between their records, by satellite. It is not part of `accuracy_m`."""
    whole_cycles: Mask | None = None
    """By row, where there are phase biases: the ambiguity is a whole number without a base."""


_FIELDS = [field.name for field in fields(Reduced)]
_ROW_FIELDS = _FIELDS[: _FIELDS.index("sats")]


def joined(parts: list[Reduced]) -> Reduced:
    """The rows of all parts, with the sky of the last. They share a selection, and no satellite."""
    if len(parts) == 1:
        return parts[0]
    rows = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ROW_FIELDS}
    order = np.argsort(rows["sat"], kind="stable")
    columns: dict[str, Any] = {name: column[order] for name, column in rows.items()}
    return replace(parts[-1], **columns)


class RangeModel:
    """With `precise` it follows the phase wind-up over time, so it then serves one receiver."""

    def __init__(
        self,
        navigation: Navigation,
        antennas: Antennas | None = None,
        products: Products | None = None,
        *,
        precise: bool = False,
        ssr_centre_of_mass: bool = False,
    ) -> None:
        self._navigation, self._antennas, self._precise = navigation, antennas, precise
        self._orbits = Orbits(navigation, products, precise, ssr_centre_of_mass)
        self._layouts: dict[tuple[object, ...], TrackedSignals] = {}
        self._wind_up_cycles = np.zeros(SAT_LIMIT)

    def calibrated(self, antenna: str | None) -> bool:
        """Whether a receiver antenna's phase centre is known."""
        return bool(antenna and (self._antennas or Antennas()).receiver(antenna))

    def select(
        self, time: GpsTime, sats: Ints, issues: Mapping[int, int] | None = None
    ) -> Selection:
        """One choice of orbit and clock for each usable satellite, for both ends of a baseline."""
        return self._orbits.select(time, sats, issues)

    def reduce(
        self,
        epoch: ObservationEpoch,
        selection: Selection,
        site: Site,
        *,
        ionosphere: bool,
        tides: bool,
    ) -> Reduced:
        tracked = self._tracked_signals(epoch, selection, site.antenna)
        index, kept = tracked.sat_index, tracked.kept
        antenna_m, geodetic, axes = _place(site, epoch.time if tides else None)
        if has_partial_ranges(epoch):
            _, sights, _ = _look(epoch.time, selection, antenna_m, axes, np.empty(0), index)
            epoch = with_whole_ranges(epoch, selection.sat, sights[sight.PSEUDORANGE])
        code_m = epoch.code_m[kept]
        states, sights, clock_s = _look(epoch.time, selection, antenna_m, axes, code_m, index)
        azimuth_rad, elevation_rad = sights[sight.AZIMUTH], sights[sight.ELEVATION]
        delays = atmosphere.slant_delays(
            epoch.time, geodetic, azimuth_rad, elevation_rad, self._navigation.klobuchar
        )
        observed = code_m, epoch.phase_cycles[kept], epoch.doppler_hz[kept]
        left = np.empty((3, len(index)))
        _less_path(
            *observed, index, tracked.wavelength_m, tracked.code_bias_m, sights, delays, left
        )
        code_m, phase_m = left[0], left[1]
        if ionosphere:
            dispersive_m = delays[atmosphere.IONOSPHERE][index] * tracked.iono_factor
            code_m -= dispersive_m
            phase_m += dispersive_m
        if tracked.receiver:
            left[:2] -= tracked.receiver.range_m(sights[sight.LOCAL], index)
        accuracy_m, turning = selection.accuracy_m, np.zeros(len(states), dtype=np.bool_)
        if tracked.satellites:
            sun_m, _ = sun_and_moon_m(epoch.time)
            receiver, wind_up, turning = attitudes(states, sun_m, sights[sight.DIRECTION], axes)
            left[:2] -= tracked.satellites.range_m(receiver, index)
            doubt_m2 = tracked.antenna_sigma_m**2 + turning * TURNING_M**2
            accuracy_m = np.sqrt(accuracy_m**2 + doubt_m2)
            if self._precise and abs(geodetic[2]) < _NEAR_SURFACE_M:
                phase_m -= self._unwound(selection.sat, wind_up)[index] * tracked.wavelength_m
        arc, whole_cycles = epoch.arc[kept], None
        if self._precise:
            phase_m -= tracked.phase_bias_m
            whole = tracked.has_phase_bias & ~(turning | tracked.uncalibrated)[index]
            arc = tracked.arcs(arc, whole)
            whole_cycles = whole if selection.biases and selection.biases.phase else None

        return Reduced(  # so many names would take five times as long to pass
            tracked.sat, tracked.signal, index, tracked.carrier_hz, tracked.wavelength_m,
            tracked.iono_factor, tracked.code_bias_m, tracked.code_bias_sigma_m,
            epoch.cn0_dbhz[kept], arc, epoch.half_cycle[kept], code_m, phase_m, left[2],
            selection.sat, sights[sight.DIRECTION].T.copy(), elevation_rad, azimuth_rad,
            delays[atmosphere.TROPOSPHERE], delays[atmosphere.WET_MAPPING],
            delays[atmosphere.IONO_MAPPING], delays[atmosphere.IONOSPHERE], accuracy_m,
            sights[sight.RANGE], sights[sight.RATE], selection.constellation.issue, turning,
            clock_s, [*selection.notices, *tracked.notices], selection.wander, whole_cycles,
        )  # fmt: skip

    def _tracked_signals(
        self, epoch: ObservationEpoch, selection: Selection, antenna: str | None
    ) -> TrackedSignals:
        biases, constellation = selection.biases if self._precise else None, selection.constellation
        signals = epoch.sat.tobytes(), epoch.signal.tobytes(), epoch.carrier_hz.tobytes()
        key = (constellation, signals, antenna, biases and biases.version(epoch.time))
        if tracked := self._layouts.get(key):
            return tracked
        tracked = TrackedSignals(epoch, constellation, self._navigation)
        antennas = self._antennas or Antennas()
        if biases:
            tracked.use_published_biases(biases, epoch.time)
        if self._precise or antennas:
            tracked.use_receiver_antenna(antennas, antenna)
        if (centre_of_mass := selection.centre_of_mass) is not None:
            tracked.use_satellite_antennas(antennas, epoch.time, centre_of_mass, warn=self._precise)
        # An earlier constellation is never chosen again, and would hold on to all that it has kept.
        current = [each for each in self._layouts.items() if each[0][0] is constellation]
        self._layouts = dict([*current[1 - _CACHED_LAYOUTS :], (key, tracked)])
        return tracked

    def _unwound(self, sats: Ints, fraction_cycles: Vector) -> Vector:
        """The wind-up with the whole turns that keep it continuous."""
        cycles: Vector = fraction_cycles + np.rint(self._wind_up_cycles[sats] - fraction_cycles)
        self._wind_up_cycles[sats] = cycles
        return cycles


@compiled
def _less_path(
    code_m: Vector,
    phase_cycles: Vector,
    doppler_hz: Vector,
    sat_index: Ints,
    wavelength_m: Vector,
    code_bias_m: Vector,
    sights: Matrix,
    delays: Matrix,
    left: Matrix,
) -> None:
    """Code, phase and range rate less geometry, clock and troposphere.

    The troposphere's rate is also added to that in `sights`.
    """
    for k in range(sights.shape[1]):  # the delay goes nearly as one over the elevation's sine
        delay_m, mapping = delays[atmosphere.TROPOSPHERE, k], delays[atmosphere.WET_MAPPING, k]
        sights[sight.RATE, k] -= delay_m * mapping * sights[sight.CLIMB, k]
    for i in range(len(code_m)):
        k = sat_index[i]
        computed_m = sights[sight.PSEUDORANGE, k] + delays[atmosphere.TROPOSPHERE, k]
        left[0, i] = code_m[i] - computed_m - code_bias_m[i]
        left[1, i] = phase_cycles[i] * wavelength_m[i] - computed_m
        left[2, i] = -doppler_hz[i] * wavelength_m[i] - sights[sight.RATE, k]


def _place(site: Site, tide_time: GpsTime | None) -> tuple[Vector, Xyz, Matrix]:
    """The antenna's reference point; its latitude, longitude and height; and the local axes."""
    (lat_rad, lon_rad, height_m), axes = local_frame(*site.marker_m.tolist())
    antenna_m = site.marker_m.astype(np.float64)
    if any(site.antenna_offset_enu_m):
        antenna_m += np.dot(site.antenna_offset_enu_m, axes)
    if tide_time:
        antenna_m += solid_tide_m(tide_time, antenna_m)
    return antenna_m, (lat_rad, lon_rad, height_m + site.antenna_offset_enu_m[2]), axes


def _look(
    tag: GpsTime, selection: Selection, antenna_m: Vector, axes: Matrix, code_m: Vector, index: Ints
) -> tuple[Matrix, Matrix, float]:
    """The satellites' states, the lines of sight to them, and the receiver's clock offset."""
    states = selection.states(tag)
    sights, clock_s = sight.lines_of_sight(states, antenna_m, axes, code_m, index, 0.0)
    if abs(clock_s) > _ABSURD_CLOCK_S or math.isnan(clock_s):
        sights, clock_s = sight.lines_of_sight(states, antenna_m, axes, np.empty(0), index, 0.0)
    elif abs(clock_s) > _LARGE_CLOCK_S:
        states = selection.states(tag + -clock_s)
        sights, clock_s = sight.lines_of_sight(states, antenna_m, axes, code_m, index, clock_s)
    return states, sights, clock_s
