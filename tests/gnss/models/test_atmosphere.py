import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from surefix.gnss.events import Klobuchar
from surefix.gnss.models.atmosphere import (
    IONO_MAPPING,
    IONOSPHERE,
    TROPOSPHERE,
    WET_MAPPING,
    slant_delays,
)
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime

WINTER, SUMMER = GpsTime.from_calendar(2020, 1, 28), GpsTime.from_calendar(2020, 7, 28)


def delays(time=WINTER, lat=45.0, lon=0.0, height_m=0.0, azimuth=0.0, elevation=90.0, model=None):
    place = math.radians(lat), math.radians(lon), height_m
    return slant_delays(time, place, np.radians([azimuth]), np.radians([elevation]), model)[:, 0]


@pytest.mark.parametrize("height_m", [0.0, 300.0, 3000.0])
def test_the_zenith_delay_is_the_integral_of_refractivity(height_m):
    """Through the tropical atmosphere of the model's first row."""

    def refractivity(at_m):
        kelvin = 299.65 - 6.3e-3 * at_m
        thinning = (kelvin / 299.65) ** (9.784 / 287.054 / 6.3e-3)
        return 77.604 * 1013.25 * thinning / kelvin + 382_000 * 26.31 * thinning**3.77 / kelvin**2

    expected_m = 1e-6 * quad(refractivity, height_m, 47_000)[0]
    assert delays(lat=10, height_m=height_m)[TROPOSPHERE] == pytest.approx(expected_m, abs=0.008)


def test_the_seasons_are_opposite_in_the_south():
    north = delays(SUMMER, 45)[TROPOSPHERE]
    assert north - delays(WINTER, 45)[TROPOSPHERE] > 0.08
    assert delays(WINTER, -45)[TROPOSPHERE] == pytest.approx(north, abs=1e-3)


@pytest.mark.parametrize("elevation", [7.0, 10.0, 30.0, 90.0])
def test_mappings_follow_a_straight_ray_through_a_round_atmosphere(elevation):
    def mapping(scale_m):
        level = 6371e3 * math.cos(math.radians(elevation))

        def density(at_m):
            return math.exp(-at_m / scale_m) / math.sqrt(1 - (level / (6371e3 + at_m)) ** 2)

        return quad(density, 0, 30 * scale_m)[0] / scale_m

    slant = delays(elevation=elevation)
    assert slant[WET_MAPPING] == pytest.approx(mapping(3000), rel=0.008)
    assert slant[TROPOSPHERE] / delays()[TROPOSPHERE] == pytest.approx(mapping(7500), rel=0.008)
    assert slant[IONO_MAPPING] == pytest.approx(slant[IONOSPHERE] / (5e-9 * LIGHT_M_S), rel=0.05)


def test_klobuchars_own_example():
    """40° N, 100° W, looking 20° up at azimuth 210°, at 20:45: 23.784 m."""
    model = Klobuchar((3.82e-8, 1.49e-8, -1.79e-7, 0.0), (1.43e5, 0.0, -3.28e5, 1.13e5))
    delay_m = delays(WINTER + 74_700, 40, -100, 0.0, 210, 20, model)[IONOSPHERE]
    assert delay_m == pytest.approx(23.784, abs=0.01)
    assert delays(WINTER + 30_000, 40, -100, model=model)[IONOSPHERE] == delays()[IONOSPHERE]


@given(st.floats(-90, 90), st.floats(-6.4e6, 4e7), st.floats(-90, 90))
def test_any_place_and_direction_has_a_sane_delay(lat, height_m, elevation):
    result = delays(lat=lat, height_m=height_m, elevation=elevation)
    assert ((result >= 0) & (result < 60)).all()
