"""What lies between the satellites and one antenna: geometry, relativity and the atmosphere."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.gnss.frames import EARTH_GM_M3_S2, EARTH_RATE_RAD_S, ecef_to_geodetic, enu_axes_at
from surefix.gnss.models.atmosphere import TROPOSPHERE, WET_MAPPING, slant_delays
from surefix.gnss.models.attitude import attitudes
from surefix.gnss.models.sun_moon import sun_and_moon_m
from surefix.gnss.models.tides import solid_tide_m
from surefix.gnss.orbits.broadcast import CLOCK, DRIFT, POSITION, VELOCITY
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix_sim.atmosphere import Air

FLIGHT_S = 0.08
"""States are taken this long before an epoch, and carried on to each signal's departure."""


@dataclass(frozen=True, slots=True)
class Paths:
    """An entry for each satellite of the sky."""

    range_m: Vector
    """With the satellite's clock and the troposphere."""
    rate_m_s: Vector
    ionosphere_m: Vector
    """On L1."""
    wind_up_cycles: Vector
    elevation_rad: Vector


class Antenna:
    """With `precise` it rides on the solid tide, and its phase winds up as satellites turn."""

    def __init__(self, air: Air, satellites: int, *, precise: bool) -> None:
        self._air, self._precise = air, precise
        self._wind_up_cycles = np.zeros(satellites)

    def trace(
        self, tag: GpsTime, clock_s: float, states: Matrix, place_m: Vector, velocity_m_s: Vector
    ) -> Paths:
        """The signals that arrive when a clock that is `clock_s` fast reads `tag`."""
        geodetic = ecef_to_geodetic(place_m)
        axes = enu_axes_at(*geodetic[:2])
        if self._precise:
            place_m = place_m + solid_tide_m(tag, place_m)
        sight_m = _lines_of_sight_m(states, place_m, FLIGHT_S - clock_s)
        distance_m = _lengths(sight_m)
        directions = sight_m / distance_m[:, None]
        east, north, up = axes @ directions.T
        elevation_rad = np.arctan2(up, np.hypot(east, north))
        delays = slant_delays(tag, geodetic, np.arctan2(east, north), elevation_rad, None)
        wet_m = self._air.wet_excess_m(place_m, tag) * delays[WET_MAPPING]
        gravity_m = _gravitational_delay_m(states, place_m, distance_m)
        closing_m_s = np.einsum("ij,ij->i", directions, states[:, VELOCITY] - velocity_m_s)
        if self._precise:
            _, fraction, _ = attitudes(states, sun_and_moon_m(tag)[0], directions.T.copy(), axes)
            self._wind_up_cycles = fraction + np.rint(self._wind_up_cycles - fraction)
        return Paths(
            distance_m + gravity_m + delays[TROPOSPHERE] + wet_m - LIGHT_M_S * states[:, CLOCK],
            closing_m_s - LIGHT_M_S * states[:, DRIFT],
            self._air.ionosphere_m(place_m, directions, tag),
            self._wind_up_cycles,
            elevation_rad,
        )


def _lines_of_sight_m(states: Matrix, place_m: Vector, arrival_s: float) -> Matrix:
    """To where each signal left its satellite, in the Earth-fixed frame of its arrival."""
    flight_s = _lengths(states[:, POSITION] - place_m) / LIGHT_M_S
    departure_m = states[:, POSITION] + states[:, VELOCITY] * (arrival_s - flight_s)[:, None]
    x_m, y_m, z_m = departure_m.T
    sin, cos = np.sin(EARTH_RATE_RAD_S * flight_s), np.cos(EARTH_RATE_RAD_S * flight_s)
    sight_m: Matrix = np.array([cos * x_m + sin * y_m, cos * y_m - sin * x_m, z_m]).T - place_m
    return sight_m


def _gravitational_delay_m(states: Matrix, place_m: Vector, distance_m: Vector) -> Vector:
    """IERS Conventions (2010), equation 11.17."""
    radii_m = _lengths(states[:, POSITION]) + np.sqrt(place_m @ place_m)
    ratio = (radii_m + distance_m) / np.maximum(radii_m - distance_m, 1.0)
    delay_m: Vector = 2 * EARTH_GM_M3_S2 / LIGHT_M_S**2 * np.log(ratio)
    return delay_m


def _lengths(vectors: Matrix) -> Vector:
    lengths: Vector = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return lengths
