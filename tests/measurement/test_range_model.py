import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from surefix.gnss.events import CodeBiases
from surefix.gnss.frames import EARTH_RATE_RAD_S, ecef_to_geodetic, enu_axes
from surefix.gnss.keys import GLONASS, SYSTEMS, band_of, signal_id, system_of
from surefix.gnss.models import atmosphere
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.broadcast import satellite_state
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.signals import LIGHT_M_S
from surefix.measurement.range_model import RangeModel, Site
from tests.support import esbjerg
from tests.support.ephemerides import navigation_of
from tests.support.esbjerg import SITE, TRUTH_M


@pytest.fixture
def day():
    return esbjerg.recording()


@pytest.fixture
def epoch():
    return esbjerg.steps()[1001].rover


def reduce(model, epoch, site=SITE, ionosphere=False, tides=False):
    selection = model.select(epoch.time, epoch.sat)
    return model.reduce(epoch, selection, site, ionosphere=ionosphere, tides=tides)


def precise_model(day):
    return RangeModel(day.navigation, day.antennas, day.products, precise=True)


def plain_pseudorange_m(record, arrival, site_m):
    flight_s = 0.0
    for _ in range(5):
        sent = arrival + -flight_s
        state = satellite_state(record, sent)
        sat_m = Rotation.from_euler("z", -EARTH_RATE_RAD_S * flight_s).apply(state.position_m)
        range_m = np.linalg.norm(sat_m - site_m)
        flight_s = range_m / LIGHT_M_S
    radii_m = np.linalg.norm(sat_m) + np.linalg.norm(site_m)
    shapiro_m = 0.00887006 * np.log((radii_m + range_m) / (radii_m - range_m))
    return range_m + shapiro_m - LIGHT_M_S * state.clock_s


@pytest.mark.parametrize("clock_s", [0.0, -0.001, 0.2, 7.0])
def test_ranges_equal_their_plain_twin_whatever_the_receivers_clock(day, epoch, clock_s):
    model = RangeModel(day.navigation)
    real = reduce(model, epoch, Site(TRUTH_M))
    records = [day.navigation.ephemeris(sat, epoch.time) for sat in real.sats.tolist()]
    before_m, now_m, after_m = (
        np.array([plain_pseudorange_m(record, epoch.time + s, TRUTH_M) for record in records])
        for s in (-0.5, 0, 0.5)
    )
    angles = real.azimuth_rad, real.elevation_rad
    air_m = atmosphere.slant_delays(epoch.time, ecef_to_geodetic(TRUTH_M), *angles, None)[0]
    range_m = (now_m + air_m)[real.sat_index] + LIGHT_M_S * clock_s
    made = replace(
        epoch.take(np.isin(epoch.sat, real.sats)),
        time=epoch.time + clock_s,
        code_m=range_m,
        phase_cycles=range_m / real.wavelength_m,
    )
    reduced = model.reduce(
        made, model.select(epoch.time, epoch.sat), Site(TRUTH_M), ionosphere=False, tides=False
    )
    assert reduced.clock_s == pytest.approx(clock_s, abs=1e-7)
    assert reduced.phase_m == pytest.approx(LIGHT_M_S * clock_s, abs=1e-4)
    high = real.elevation_rad > 1.0  # where the troposphere hardly changes
    assert reduced.sat_rate_m_s[high] == pytest.approx((after_m - before_m)[high], abs=5e-4)


def test_a_wild_or_absent_code_moves_no_satellite(day, epoch):
    model, code_m = RangeModel(day.navigation), epoch.code_m.copy()
    code_m[epoch.sat == epoch.sat[0]] += 3e6
    code_m[epoch.sat == epoch.sat[20]] = np.nan
    spoiled_m = reduce(model, replace(epoch, code_m=code_m)).phase_m
    np.testing.assert_allclose(spoiled_m, reduce(model, epoch).phase_m, rtol=0, atol=1e-5)


def test_directions_are_the_derivative_and_offsets_move_the_antenna(day, epoch):
    model, east_north = RangeModel(day.navigation), np.array([3.0, -2.0, 0.0])
    shift_m = east_north @ enu_axes(TRUTH_M)
    here, there = (reduce(model, epoch, Site(m)) for m in (TRUTH_M, TRUTH_M + shift_m))
    high = here.elevation_rad[here.sat_index] > 0.3
    expected_m = here.code_m + (here.direction @ shift_m)[here.sat_index]
    np.testing.assert_allclose(there.code_m[high], expected_m[high], rtol=0, atol=1e-4)
    offset = reduce(model, epoch, Site(TRUTH_M, tuple(east_north)))
    np.testing.assert_allclose(offset.code_m[high], there.code_m[high], rtol=0, atol=1e-4)


def test_the_ionosphere_delays_code_and_advances_phase(day, epoch):
    model = RangeModel(day.navigation)
    off, on = reduce(model, epoch), reduce(model, epoch, ionosphere=True)
    delay_m = np.where(np.isnan(on.code_m + on.phase_m), np.nan, on.iono_m[on.sat_index])
    both = ~np.isnan(delay_m)
    assert (off.code_m - on.code_m)[both] == pytest.approx((delay_m * on.iono_factor)[both])
    assert (on.phase_m - off.phase_m)[both] == pytest.approx((delay_m * on.iono_factor)[both])


@pytest.mark.parametrize("marker_m", [np.zeros(3), -TRUTH_M, 5 * TRUTH_M])
def test_a_site_far_from_the_surface_is_safe(day, epoch, marker_m):
    reduced = reduce(precise_model(day), epoch, replace(SITE, marker_m=marker_m), True, True)
    assert np.isfinite(reduced.code_m).sum() > 80
    assert np.isfinite(reduced.direction).all()


def test_no_ephemeris_or_no_observation_gives_no_rows(day, epoch):
    assert len(reduce(RangeModel(Navigation()), epoch).sat) == 0
    assert len(reduce(precise_model(day), epoch.take(epoch.sat < 0)).sat) == 0


def test_glonass_takes_its_channel_from_the_ephemeris(day, epoch):
    model = RangeModel(day.navigation)
    blank = replace(
        epoch, carrier_hz=np.where(system_of(epoch.sat) == GLONASS, np.nan, epoch.carrier_hz)
    )
    assert reduce(model, blank).carrier_hz == pytest.approx(reduce(model, epoch).carrier_hz, rel=0)


def test_news_of_health_takes_effect_at_once(day, epoch):
    galileo = next(sat for sat in epoch.sat.tolist() if system_of(sat) == 2)
    record = day.navigation.ephemeris(galileo, epoch.time)
    navigation = navigation_of(record)
    model = RangeModel(navigation)
    assert {1, 5, 7} <= set(band_of(reduce(model, epoch).signal))
    navigation.add(replace(record, health=0o200))
    assert {1, 5, 7} & set(band_of(reduce(model, epoch).signal)) == {1, 5}
    navigation.add(replace(record, health=0o002))
    assert len(reduce(model, epoch).sats) == 0


def test_caches_change_nothing(day):
    model = RangeModel(day.navigation, day.antennas)
    for step in [*esbjerg.steps()[230:260], esbjerg.steps()[3]]:
        fresh = reduce(RangeModel(day.navigation, day.antennas), step.rover)
        np.testing.assert_array_equal(reduce(model, step.rover).code_m, fresh.code_m)
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(reduce(restored, step.rover).code_m, fresh.code_m)


@pytest.mark.parametrize(
    ("system", "signal", "bound_m"),
    [("G", "1C", 1.0), ("G", "2W", 1.0), ("R", "1C", 2.0), ("E", "1C", 0.5), ("E", "5Q", 0.7),
     ("E", "7Q", 0.7), ("C", "2I", 1.0), ("C", "7I", 1.5)],
)  # fmt: skip
def test_real_codes_and_dopplers_fit_the_broadcast_model(day, system, signal, bound_m):
    model, codes_m, rates_m_s = RangeModel(day.navigation, day.antennas), [], []
    for step in esbjerg.steps()[::60]:
        reduced = reduce(model, step.rover, ionosphere=True)
        rows = (system_of(reduced.sat) == SYSTEMS.index(system)) & (
            reduced.signal == signal_id(signal)
        )
        rows &= (reduced.elevation_rad[reduced.sat_index] > 0.2) & ~np.isnan(reduced.code_m)
        if rows.sum() > 2:
            codes_m.extend(reduced.code_m[rows] - reduced.code_m[rows].mean())
            rates_m_s.extend(reduced.range_rate_m_s[rows] - np.nanmedian(reduced.range_rate_m_s))
    assert len(codes_m) > 100
    assert np.std(codes_m) < bound_m
    assert np.nanmedian(np.abs(rates_m_s)) < 0.025


def test_what_precise_positioning_lacks_is_named_and_weighted_down(day, epoch):
    reduced = reduce(precise_model(day), epoch)
    system = system_of(reduced.sats)
    assert reduced.accuracy_m[(system == 0) & ~reduced.turning].max() < 0.02
    assert reduced.accuracy_m[system > 0].min() > 0.1
    assert ("no_products", "No precise orbit and clock for system C: left out meanwhile.") in (
        reduced.notices
    )
    uncalibrated = [text for code, text in reduced.notices if code == "no_antenna_calibration"]
    assert [text[-24:-16] for text in uncalibrated] == ["system R", "system E"]
    unknown = reduce(precise_model(day), epoch, replace(SITE, antenna="ACME1   NONE"))
    assert any("ACME1 NONE" in text for _, text in unknown.notices)


def test_beyond_the_products_only_relative_modes_go_on(day, epoch):
    late, relative = esbjerg.steps()[-1].rover, RangeModel(day.navigation, Antennas(), day.products)
    precise, fallen_back = reduce(precise_model(day), late), reduce(relative, late)
    assert len(precise.sat) == 0 < len(fallen_back.sat)
    assert precise.notices[0][0] == fallen_back.notices[0][0] == "no_products"
    selection = relative.select(epoch.time, epoch.sat)
    assert (selection.constellation.from_products == (system_of(selection.sat) <= 2)).all()
    last = esbjerg.steps()[2850].rover
    selection = relative.select(last.time, last.sat)
    base = relative.reduce(
        esbjerg.steps()[2851].rover, selection, SITE, ionosphere=True, tides=True
    )
    assert np.isnan(base.code_m[system_of(base.sat) <= 2]).all()
    assert np.isfinite(base.direction).all()


def test_a_published_code_bias_replaces_the_group_delay(day, epoch):
    record = day.navigation.ephemeris(int(epoch.sat[0]), epoch.time)
    navigation = navigation_of(record)
    model = RangeModel(navigation, day.antennas, day.products, precise=True)
    before = reduce(model, epoch)
    sat, signal = epoch.sat[:1], epoch.signal[:1]
    navigation.add(CodeBiases(epoch.time + -5, epoch.time + 5, sat, signal, np.array([4.0])))
    after = reduce(model, epoch)
    expected_m = 4.0 - LIGHT_M_S * record.group_delay_s[0]
    moved_m, own = before.code_m - after.code_m, after.sat == sat
    assert moved_m[0] == pytest.approx(expected_m, abs=1e-4)
    assert own.sum() > 1 and np.isnan(moved_m[own][1:]).all()  # never one of each kind
    assert np.nanmax(np.abs(moved_m[~own])) < 1e-4
    assert after.code_bias_sigma_m[0] < before.code_bias_sigma_m[0]


def test_the_wind_up_runs_on_past_half_a_cycle(day):
    """A step of one cycle on both bands would be 5.4 cm in their difference."""
    precise, plain = precise_model(day), RangeModel(day.navigation, day.antennas, day.products)
    history = {}
    for step in esbjerg.steps()[:1440:8]:
        wound, bare = reduce(precise, step.rover), reduce(plain, step.rover)
        cycles = (bare.phase_m[np.isin(bare.sat, wound.sats)] - wound.phase_m) / wound.wavelength_m
        for row in np.flatnonzero((wound.signal == signal_id("1C")) & ~np.isnan(cycles)):
            history.setdefault(wound.sat[row], []).append(cycles[row])
    assert max(np.abs(cycles).max() for cycles in history.values()) > 0.7
    assert max(np.abs(np.diff(cycles)).max(initial=0) for cycles in history.values()) < 0.5
