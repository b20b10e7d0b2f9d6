import datetime

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from surefix.formats.sp3 import read_sp3
from surefix.gnss.events import CodeBiases, NavigationEvent, SsrClocks, SsrOrbits
from surefix.gnss.keys import GPS
from surefix.gnss.models.sun_moon import sun_and_moon_m
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, satellite_state
from surefix.gnss.orbits.choice import Orbits
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.recordings.files import read_events
from surefix.recordings.recording import read_antex
from tests.support.ephemerides import NOON, kepler, navigation_of

G05 = np.array([5])


def orbit(after_s=0, issue=7, iod_ssr=1, offset_m=(1.0, 0, 0), rate_m_s=(0.0, 0, 0), interval_s=1):
    rows = np.array([offset_m]), np.array([rate_m_s])
    return SsrOrbits(NOON + after_s, interval_s, iod_ssr, G05, np.array([issue]), *rows)


def clock(after_s=0, polynomial_m=(2.0, 0, 0)):
    return SsrClocks(NOON + after_s, 1, 1, G05, np.array([polynomial_m]))


def select(after_s, *events):
    return Orbits(navigation_of(*events), None, precise=True).select(NOON + after_s, G05, None)


def test_corrections_apply_to_the_record_that_they_name():
    named, nearer = kepler(after_s=-3600), kepler(iode=8, mean_anomaly=0.0)
    moving = orbit(rate_m_s=(0, 0.1, 0), interval_s=10)
    state = select(20, named, nearer, moving, clock(0, (2.0, 0.01, 0.001))).states(NOON + 20)[0]
    plain = satellite_state(named, NOON + 20)
    shift_m = state[POSITION] - plain.position_m
    assert shift_m @ plain.position_m / 2.65e7 == pytest.approx(-1.0, abs=0.03)
    assert shift_m @ plain.velocity_m_s / np.linalg.norm(plain.velocity_m_s) == pytest.approx(-1.5)
    assert LIGHT_M_S * (state[CLOCK] - plain.clock_s) == pytest.approx(2.6)


@pytest.mark.parametrize(
    "events",
    [
        (orbit(issue=9), clock()),
        (orbit(iod_ssr=2), clock()),
        (orbit(-120), clock()),
        (orbit(-120), clock(-120)),
        (orbit(60), clock(60)),
        (orbit(),),
    ],
    ids=["other issue", "other IOD SSR", "old orbit", "old both", "future", "no clock"],
)
def test_corrections_that_do_not_fit_leave_the_satellite_out(events):
    selection = select(0, kepler(), *events)
    assert not len(selection.sat)
    assert [code for code, _ in selection.notices] == ["no_products"]


def test_a_clock_is_not_paired_with_a_later_orbits_ephemeris():
    navigation = navigation_of(orbit(-30), clock(-5), orbit(0, issue=8))
    assert navigation.ssr.correction(5, NOON).issue == 7
    navigation.add(clock(0))
    assert navigation.ssr.correction(5, NOON).issue == 8
    navigation.prune(NOON + 200)
    assert navigation.ssr.correction(5, NOON) is None


def test_the_latest_valid_bias_counts():
    def biases(start_s, end_s, bias_m):
        return CodeBiases(NOON + start_s, NOON + end_s, G05, np.array([102]), np.array([bias_m]))

    store = navigation_of(biases(0, 1000, 1.0), biases(100, 200, 2.0), biases(150, 300, 2.0)).biases
    found = [store.bias_m(5, 102, NOON + after_s) for after_s in (-1, 50, 250, 500, 1001)]
    assert found == [None, 1.0, 2.0, 1.0, None]
    assert store.bias_m(5, 222, NOON) is None


def antenna_offset_m(antennas, sat, time, position_m):
    """The IGS's combined stream refers to the L1 phase centre."""
    z = -position_m / np.linalg.norm(position_m)
    y = np.cross(z, sun_and_moon_m(time)[0])
    y /= np.linalg.norm(y)
    return np.array(antennas.satellite(sat, time).band(GPS, 1).offset_m) @ [np.cross(y, z), y, z]


def test_a_real_stream_brings_broadcast_orbits_to_the_precise_ones(data):
    """The precise file has too few records for a polynomial, so its offset from the broadcast
    orbit, which is smooth, is interpolated instead."""
    folder, day = data / "formats/ssr", datetime.date(2026, 7, 7)
    paths = [*folder.glob("BRDC*.rnx"), *folder.glob("SSRA03*")]
    events = [e for path in paths for e in read_events(path, day) if isinstance(e, NavigationEvent)]
    navigation = navigation_of(*events)
    (precise,) = read_sp3(enumerate(next(folder.glob("*.SP3")).read_text().splitlines(), 1))
    antennas = read_antex([data / "antennas/igs20-gps-satellites.atx"])
    time = max(event.time for event in events if isinstance(event, SsrClocks))
    nodes = [GpsTime(ns) for ns in precise.time_ns.tolist()]

    selection = Orbits(navigation, None, precise=True).select(time, precise.sat, None)
    before_m, after_m = [], []
    issues, states = selection.constellation.issue, selection.states(time)
    for sat, issue, state in zip(selection.sat.tolist(), issues.tolist(), states, strict=True):
        record, column = navigation.ephemeris(sat, time, issue), precise.sat.tolist().index(sat)
        offsets_m = precise.position_m[:, column] - [satellite_state(record, t)[0] for t in nodes]
        broadcast_m = satellite_state(record, time).position_m
        true_m = broadcast_m + CubicSpline([t - time for t in nodes], offsets_m)(0)
        true_m += antenna_offset_m(antennas, sat, time, true_m)
        before_m.append(np.linalg.norm(broadcast_m - true_m))
        after_m.append(np.linalg.norm(state[POSITION] - true_m))
    before_m, after_m = np.sqrt(np.mean(np.square([before_m, after_m]), axis=1))
    print(f"{len(issues)} satellites: {before_m:.3f} m RMS before, {after_m:.3f} m after")
    assert len(issues) >= 25
    assert after_m < 0.25 < 1.0 < before_m
