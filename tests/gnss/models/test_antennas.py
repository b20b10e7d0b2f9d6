import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation

from surefix.gnss.frames import EARTH_RATE_RAD_S, enu_axes
from surefix.gnss.keys import GALILEO, GLONASS, GPS
from surefix.gnss.models.antennas import Antennas, Calibration, PhaseCentre
from surefix.gnss.models.attitude import attitudes
from surefix.gnss.models.patterns import Patterns
from tests.support.ephemerides import NOON

ZENITHS = np.arange(0.0, 91, 5)
SITE_M, SUN_M = np.array([6378137.0, 0, 0]), np.array([0, 0, 1.5e11])


def calibration(name="TRM1.00         NONE", **more):
    random = np.random.default_rng(1)
    grids = random.normal(0, 0.005, (2, 73, 19))
    bands = {
        (GPS, band): PhaseCentre(tuple(random.normal(0, 0.05, 3)), grid.mean(axis=0), grid)
        for band, grid in zip((1, 2), grids, strict=True)
    }
    return Calibration(name, ZENITHS, bands, **more)


def units(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_a_radome_falls_back_to_none_and_spacing_does_not_matter():
    bare, domed = calibration(), calibration("TRM1.00         SCIS")
    antennas = Antennas([bare, domed])
    assert antennas.receiver("trm1.00 SCIS") is domed
    assert antennas.receiver("TRM1.00") is antennas.receiver("TRM1.00         TZGD") is bare
    assert antennas.receiver("TRM2.00") is antennas.receiver("") is None


def test_a_band_falls_back_to_the_nearest_in_frequency():
    antenna = calibration()
    assert antenna.band(GALILEO, 5) is antenna.band(GLONASS, 2) is antenna.bands[GPS, 2]
    assert antenna.band(GLONASS, 1) is antenna.bands[GPS, 1]


def test_a_satellites_number_passes_from_one_spacecraft_to_the_next():
    old, new = calibration(sat=5, valid_until=NOON), calibration(sat=5, valid_from=NOON + 100)
    antennas = Antennas([old, new])
    assert [antennas.satellite(5, NOON + s) for s in (-1, 50, 200)] == [old, None, new]


def test_an_unknown_satellite_is_taken_for_the_newest_and_doubted_as_its_kin_differ():
    def spacecraft(sat, x_m):
        centre = PhaseCentre((x_m, 0.0, 1.0), np.zeros(len(ZENITHS)))
        return Calibration("BLOCK", ZENITHS, {(GPS, 1): centre}, sat, NOON + sat)

    old, new = [spacecraft(n, -0.3) for n in (1, 2)], [spacecraft(n, 0.1) for n in range(3, 9)]
    later = NOON + 100
    assert Antennas(old + new).guess_satellite(GPS, later) == (new[-1], pytest.approx(0.048))
    assert Antennas(new).guess_satellite(GPS, later) == (new[-1], 0.02)
    assert Antennas(old).guess_satellite(GPS, later) == (old[-1], 0.1)
    assert Antennas(new).guess_satellite(GALILEO, later) == (None, 0.1)


def test_patterns_equal_their_plain_twin():
    antenna, towards = calibration(), units(np.random.default_rng(2).normal(size=(50, 3)))
    towards[:, 2] = np.abs(towards[:, 2])
    angles = np.degrees([np.arctan2(towards[:, 1], towards[:, 0]), np.arccos(towards[:, 2])]) % 360
    centre, rows = antenna.bands[GPS, 2], np.arange(50)
    offset_m, by_column = towards @ centre.offset_m, np.ascontiguousarray(towards.T)
    grid = RegularGridInterpolator((np.arange(0, 361, 5), ZENITHS), centre.by_azimuth_m)
    receiver = Patterns.of_receiver(antenna, np.full(50, 205), np.full(50, 516))
    assert receiver.range_m(by_column, rows) == pytest.approx(grid(angles.T) - offset_m)
    satellite = Patterns.of_satellites([antenna] * 50, np.full(50, 222), offsets=True)
    expected_m = np.interp(angles[1], ZENITHS, centre.variation_m) - offset_m
    assert satellite.range_m(by_column, rows) == pytest.approx(expected_m)


def look(position_m, velocity_m_s, sun_m):
    states = np.zeros((len(position_m), 8))
    states[:, :3] = position_m
    states[:, 3:6] = velocity_m_s - np.cross([0, 0, EARTH_RATE_RAD_S], position_m)
    direction = np.ascontiguousarray(units(position_m - SITE_M).T)
    return attitudes(states, sun_m, direction, enu_axes(SITE_M))


def test_attitudes_equal_their_plain_twin():
    position_m = 2.66e7 * units(np.random.default_rng(3).normal(size=(30, 3)) + np.r_[3, 0, 0])
    receiver, wind_up, _ = look(position_m, np.r_[0, 3000, 0], SUN_M)
    ray, z = units(SITE_M - position_m), units(-position_m)
    y = units(np.cross(z, SUN_M - position_m))
    x = np.cross(y, z)
    assert receiver == pytest.approx(np.einsum("asi,si->as", [x, y, z], ray))
    east, north, _ = enu_axes(SITE_M)
    sent = units(x - ray * np.sum(ray * x, 1, keepdims=True) - np.cross(ray, y))
    received = units(north - ray * (ray @ north)[:, None] + np.cross(ray, -east))
    sense = np.sign(np.sum(ray * np.cross(sent, received), 1))
    assert wind_up == pytest.approx(sense * np.arccos(np.sum(sent * received, 1)) / (2 * np.pi))


def test_a_quarter_turn_of_the_satellite_is_a_quarter_cycle():
    overhead_m, turned_m = np.array([[2.66e7, 0, 0]]), np.array([0, 1.5e11, 0])
    cycles = [look(overhead_m, np.r_[0, 3000, 0], sun_m)[1][0] for sun_m in (SUN_M, turned_m)]
    assert abs(cycles[1] - cycles[0]) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("sun_elevation", "from_noon", "turning"),
    [(2, 5, True), (2, 30, False), (8, 0, False), (8, 175, True), (20, 180, False)],
)
def test_eclipses_and_noon_turns_are_flagged(sun_elevation, from_noon, turning):
    sun_m = Rotation.from_euler("y", sun_elevation, degrees=True).apply([1.5e11, 0, 0])
    orbit = Rotation.from_euler("z", from_noon, degrees=True)
    assert look(orbit.apply([[2.66e7, 0, 0]]), orbit.apply([0, 3870, 0]), sun_m)[2][0] == turning


def test_a_geostationary_satellite_does_not_follow_the_sun():
    """Its body x lies along its track all day, so its wind-up stays, and it is never in a turn."""
    state, ray = np.array([[4.2164e7, 0, 0, 0, 0, 0, 0, 0]]), np.array([[0.99], [-0.1], [-0.1]])
    axes = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
    suns_m = Rotation.from_euler("z", np.arange(0, 360, 30)[:, None], degrees=True).apply(
        [1.5e11, 0, 5e9]
    )
    receiver, wind_up, turning = map(
        np.array, zip(*(attitudes(state, s, ray, axes) for s in suns_m), strict=True)
    )
    assert receiver[..., 0] == pytest.approx(np.tile([0.1, -0.1, 0.99], (12, 1)))
    assert np.ptp(wind_up) == 0 and not turning.any()
