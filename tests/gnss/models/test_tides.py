import math

import numpy as np
import pytest

from surefix.gnss.frames import geodetic_to_ecef
from surefix.gnss.models.sun_moon import sidereal_angle_rad, sun_and_moon_m
from surefix.gnss.models.tides import solid_tide_m, tide_raised_m
from surefix.gnss.time import GpsTime


def test_the_test_case_of_the_iers_routine():
    """The terms that are left out come to about a millimetre."""
    site_m = np.array([4075578.385, 931852.890, 4801570.154])
    sun_m = np.array([137859926952.015, 54228127881.4350, 23509422341.6960])
    moon_m = np.array([-179996231.920342, -312468450.131567, -169288918.592160])
    sidereal = sidereal_angle_rad(GpsTime.from_calendar(2009, 4, 13, 0, 0, 15))
    expected_m = [0.077004, 0.063041, 0.055166]
    assert tide_raised_m(site_m, sun_m, moon_m, sidereal) == pytest.approx(expected_m, abs=0.0015)


@pytest.mark.parametrize(
    ("time", "lat", "lon"),
    [
        (GpsTime.from_calendar(2017, 8, 21, 18, 25, 50), 36.97, -87.67),
        (GpsTime.from_calendar(2024, 4, 8, 18, 17, 36), 25.29, -104.14),
    ],
)
def test_the_moon_covers_the_sun_at_an_eclipse(time, lat, lon):
    site_m = geodetic_to_ecef(math.radians(lat), math.radians(lon), 0.0)
    sun, moon = ((body - site_m) / np.linalg.norm(body - site_m) for body in sun_and_moon_m(time))
    assert math.degrees(math.acos(sun @ moon)) < 0.1


def test_the_tide_is_finite_at_the_earths_centre():
    assert np.abs(solid_tide_m(GpsTime.from_calendar(2020, 6, 25), np.zeros(3))).max() < 1
