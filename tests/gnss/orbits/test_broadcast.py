import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from surefix.gnss.keys import SYSTEMS, number_of, system_of
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, BroadcastOrbits, satellite_state
from surefix.gnss.orbits.group_delays import group_delays_m
from surefix.gnss.signals import LIGHT_M_S
from surefix.recordings.recording import load_products
from tests.support import esbjerg
from tests.support.ephemerides import NOON, glonass, kepler

RECORDS = [
    kepler("G05"),
    kepler("E11", sqrt_a=5440.6, eccentricity=0.16),
    kepler("J02", sqrt_a=6493.0, eccentricity=0.075),
    kepler("C06", sqrt_a=6493.0),
    kepler("C58", sqrt_a=5282.6),
    *(kepler(name, sqrt_a=6493.4, inclination=0.09) for name in ("C01", "C05", "C59", "C62")),
]


def plain_kepler(e, since_s):
    beidou, gps = e.message == "D1D2", e.message == "LNAV"
    gm, spin = 3.986005e14 if gps else 3.986004418e14, 7.292115e-5 if beidou else 7.2921151467e-5
    a = e.sqrt_a**2
    mean = e.mean_anomaly + (math.sqrt(gm / a**3) + e.mean_motion_offset) * since_s
    anomaly = brentq(lambda x: x - e.eccentricity * math.sin(x) - mean, -9, 9, xtol=1e-15)
    stretch = math.sqrt((1 + e.eccentricity) / (1 - e.eccentricity))
    phi = 2 * math.atan(stretch * math.tan(anomaly / 2)) + e.perigee
    wave = np.array([math.cos(2 * phi), math.sin(2 * phi)])
    radius_m = a * (1 - e.eccentricity * math.cos(anomaly)) + wave @ (e.crc, e.crs)
    tilt = e.inclination + e.inclination_rate * since_s + wave @ (e.cic, e.cis)
    node = e.node + e.node_rate * since_s - spin * (e.toe.tow_s - 14 * beidou)
    orbit = Rotation.from_euler("ZXZ", [node, tilt, phi + wave @ (e.cuc, e.cus)])
    geo = beidou and number_of(e.sat) in (1, 2, 3, 4, 5, 59, 60, 61, 62, 63)
    frame = Rotation.from_euler("ZX", [-spin * since_s, math.radians(5) * geo])
    clock_s = e.clock_bias_s + e.clock_drift * since_s + e.clock_drift_rate_per_s * since_s**2
    clock_s += -4.442807633e-10 * e.eccentricity * e.sqrt_a * math.sin(anomaly)
    return (frame * orbit).apply([radius_m, 0, 0]), clock_s


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.sat)
@pytest.mark.parametrize("since_s", [-7000.0, 0.0, 3333.3])
def test_kepler_orbits_equal_their_plain_twin(record, since_s):
    state = satellite_state(record, NOON + since_s)
    position_m, clock_s = plain_kepler(record, since_s)
    assert state.position_m == pytest.approx(position_m, abs=1e-4)
    assert state.clock_s == pytest.approx(clock_s, abs=2e-10)  # r·v holds the harmonic terms too


@pytest.mark.parametrize("since_s", [-1800.0, 0.0, 59.0, 900.0])
def test_glonass_equals_a_general_integrator(since_s):
    record, spin = glonass(), np.array([0, 0, 7.292115e-5])

    def slope(_, state):
        r, v = state[:3], state[3:]
        size = np.linalg.norm(r)
        j2 = 1.5 * 1.0826257e-3 * (6378136 / size) ** 2 * (np.r_[1, 1, 3] - 5 * (r[2] / size) ** 2)
        frame = 2 * np.cross(spin, v) + np.cross(spin, np.cross(spin, r))
        return np.r_[v, -3.986004418e14 / size**3 * r * (1 + j2) - frame + record.acceleration_m_s2]

    start = np.r_[record.position_m, record.velocity_m_s]
    expected = solve_ivp(slope, (0, since_s), start, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    state = satellite_state(record, NOON + since_s)
    assert state.position_m == pytest.approx(expected[:3], abs=2e-3)
    assert state.clock_s == pytest.approx(2e-5 + 1e-12 * since_s, abs=1e-18)


def test_velocity_and_drift_are_the_derivatives():
    orbits = BroadcastOrbits([*RECORDS, glonass()])
    before, now, after = (orbits.states(NOON + since_s) for since_s in (699.5, 700, 700.5))
    assert now[:, 3:6] == pytest.approx((after - before)[:, :3], abs=2e-5)
    assert now[:, 7] == pytest.approx((after - before)[:, 6], abs=1e-13)


def test_an_orbit_runs_on_through_the_end_of_the_week():
    saturday = NOON + (604_800 - NOON.tow_s - 16)
    record = replace(kepler(), toe=saturday, toc=saturday)
    state = satellite_state(record, saturday + 600)
    assert state.position_m == pytest.approx(plain_kepler(record, 600)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("system", "orbit_m", "clock_m"),
    [("G", 2.0, 1.0), ("R", 4.0, 3.0), ("E", 1.5, 0.5), ("C", 6.0, 3.0), ("J", 4.5, 1.0)],
)
def test_real_broadcasts_agree_with_a_precise_product(data, system, orbit_m, clock_m):
    """The bounds include the antenna's offset from the centre of mass, of up to 3 m."""
    products = load_products([data / "formats/products/Sta21114.sp3.gz"], [])
    navigation = esbjerg.recording().navigation
    orbits_m, clocks_m = [], []
    for hours in range(-10, 11):
        time = NOON + 3600 * hours
        chosen = (navigation.ephemeris(sat, time) for sat in navigation.sats)
        records = [
            record for record in chosen if record and SYSTEMS[system_of(record.sat)] == system
        ]
        if records:
            sats = np.array([record.sat for record in records])
            error = BroadcastOrbits(records).states(time) - products.states(time, sats)
            orbits_m.extend(np.linalg.norm(error[:, POSITION], axis=1))
            datum_m = [
                group_delays_m(record, precise_clock=True)[1]
                - group_delays_m(record, precise_clock=False)[1]
                for record in records
            ]
            offsets_m = LIGHT_M_S * error[:, CLOCK] + datum_m
            clocks_m.extend(offsets_m - np.nanmedian(offsets_m))
    assert np.isfinite(orbits_m).sum() > 15
    assert np.nanpercentile(orbits_m, 75) < orbit_m
    assert np.nanpercentile(np.abs(clocks_m), 75) < clock_m
