import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from surefix.gnss.frames import ecef_to_geodetic, enu_axes, geodetic_to_ecef

PROJ = Transformer.from_crs("EPSG:4979", "EPSG:4978")
LON = st.floats(-math.pi, math.pi)


@given(st.floats(-math.pi / 2, math.pi / 2), LON, st.floats(-1e4, 4e7))
def test_conversions_agree_with_proj_and_invert(lat, lon, height_m):
    ecef_m = geodetic_to_ecef(lat, lon, height_m)
    expected_m = PROJ.transform(math.degrees(lat), math.degrees(lon), height_m)
    assert ecef_m == pytest.approx(expected_m, abs=1e-6)
    assert geodetic_to_ecef(*ecef_to_geodetic(ecef_m)) == pytest.approx(ecef_m, abs=1e-6)


@given(st.floats(-1.5, 1.5), LON)
def test_local_axes_follow_longitude_latitude_and_height(lat, lon):
    here_m = geodetic_to_ecef(lat, lon, 50.0)
    moves = [(lat, lon + 1e-6, 50.0), (lat + 1e-6, lon, 50.0), (lat, lon, 51.0)]
    steps_m = np.array([geodetic_to_ecef(*move) - here_m for move in moves])
    expected = steps_m / np.linalg.norm(steps_m, axis=1, keepdims=True)
    assert enu_axes(here_m) == pytest.approx(expected, abs=1e-5)


def test_the_earths_centre_has_coordinates():
    assert ecef_to_geodetic(np.zeros(3)) == (0.0, 0.0, -6378137.0)
