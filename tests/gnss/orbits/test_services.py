"""Galileo HAS against CODE's final products, and the choice between two services."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from surefix.gnss.events import CodeBiases, NavigationEvent, SsrAccuracies, SsrClocks, SsrOrbits
from surefix.gnss.keys import GALILEO, GPS, signal_id, system_of
from surefix.gnss.models.sun_moon import sun_and_moon_m
from surefix.gnss.orbits.broadcast import CLOCK, POSITION, VELOCITY
from surefix.gnss.orbits.choice import Orbits
from surefix.gnss.signals import LIGHT_M_S, carrier_hz
from surefix.measurement.tracked_signals import PUBLISHED_LEFT_M
from surefix.recordings.files import read_events
from surefix.recordings.recording import load_products, read_antex
from tests.support import has
from tests.support.ephemerides import NOON, kepler, navigation_of
from tests.support.needs import shared_path

CODES = {GPS: ("1C", "2W"), GALILEO: ("1C", "5Q")}
SATS = np.arange(1, 9)


def units(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def ionosphere_free(sat, value_of):
    signals = [signal_id(name) for name in CODES[system_of(sat)]]
    squares = carrier_hz(np.array([sat, sat]), np.array(signals), np.zeros(2)) ** 2
    return squares * [1, -1] @ [value_of(signal) for signal in signals] / -np.diff(squares)[0]


def antenna_m(antennas, sat, time, position_m):
    """HAS refers to the ionosphere-free phase centre. Our ANTEX file has GPS's alone; Galileo's
    satellites are alike, so theirs goes mostly into the receiver's clock."""
    if (calibration := antennas.satellite(sat, time)) is None:
        return position_m
    z = -units(position_m)
    y = units(np.cross(z, sun_and_moon_m(time)[0]))
    offset_m = ionosphere_free(sat, lambda s: calibration.band(GPS, s // 100).offset_m)
    return position_m + offset_m @ [np.cross(y, z), y, z]


@cache
def against_code():
    """At each of CODE's records: satellite, errors along and across track before and after the
    correction, the errors of four ranges from the Earth's limb, and our sigma."""
    broadcast = read_events(has.shared_file("SEPT*"))
    events = [e for e in (*broadcast, *has.hour_decoded()[1]) if isinstance(e, NavigationEvent)]
    navigation, code = navigation_of(*events), load_products([has.shared_file("*SP3.gz")], [])
    code_biases = navigation_of(*read_events(has.shared_file("*BIA.gz"))).biases
    antennas = read_antex([shared_path("data/antennas/igs20-gps-satellites.atx")])
    rows = []
    for time in (has.hour_of_pages()[0][1] + 300 * n for n in range(1, 12)):
        chosen = Orbits(navigation, None, precise=True).select(time, code.sats, None)
        ours, true = chosen.states(time), code.states(time, chosen.sat)
        along = units(true[:, VELOCITY])
        across = units(np.cross(true[:, POSITION], along))
        errors_m = [
            np.vecdot(states[:, POSITION] - true[:, POSITION], axis)
            for states in (chosen.constellation.broadcast.states(time), ours)
            for axis in (along, across)
        ]
        ranges_m = np.empty((len(ours), 4))
        for k, sat in enumerate(chosen.sat.tolist()):
            shift_m = ours[k, POSITION] - antenna_m(antennas, sat, time, true[k, POSITION])
            sights = units(true[k, POSITION]) + 0.22 * np.array(
                [along[k], across[k], -along[k], -across[k]]
            )
            stores = chosen.biases.code, code_biases
            bias_m = np.subtract(
                *(ionosphere_free(sat, partial(s.bias_m, sat, time=time)) for s in stores)
            )
            ranges_m[k] = units(sights) @ shift_m - LIGHT_M_S * (ours - true)[k, CLOCK] + bias_m
        for system in CODES:  # the receiver's clock
            own = system_of(chosen.sat) == system
            ranges_m[own] -= ranges_m[own].mean()
        rows.append(np.column_stack([chosen.sat, *errors_m, ranges_m, chosen.accuracy_m]))
    return np.vstack(rows)


@pytest.mark.parametrize(("system", "peers_m"), [(GPS, [0.16, 0.20]), (GALILEO, [0.05, 0.11])])
def test_has_orbits_are_as_close_to_codes_as_cssrlibs(system, peers_m):
    rows = against_code()[system_of(against_code()[:, 0]) == system]
    before_m, after_m = np.sqrt(np.mean(rows[:, 1:5] ** 2, axis=0)).reshape(2, 2)
    print(f"{len(rows)} records: {before_m.round(2)} m before, {after_m.round(3)} m after")
    assert len(rows) > 40 and (after_m.round(2) <= peers_m).all()


@pytest.mark.parametrize("system", [GPS, GALILEO])
def test_our_sigmas_hold_for_has(system):
    """Code meets the whole error. Phase meets what changes, since its ambiguity takes the rest."""
    rows = against_code()[system_of(against_code()[:, 0]) == system]
    sat, code_m, sigma_m = rows[:, 0], rows[:, 5:9], rows[:, 9:]
    phase_m = code_m - np.array([[code_m[sat == each].mean()] for each in sat])
    weights = ionosphere_free(int(sat[0]), lambda signal: np.eye(2)[int(signal > 200)])
    code_sigma_m = np.hypot(sigma_m, np.linalg.norm(weights) * PUBLISHED_LEFT_M[system])
    for errors_m, sigmas_m in ((code_m, code_sigma_m), (phase_m, sigma_m)):
        inside = np.mean(np.abs(errors_m) < 1.96 * sigmas_m)
        print(f"{errors_m.std():.3f} m against {sigmas_m.mean():.3f} m, {inside:.0%} inside")
        assert inside >= 0.95


def service(source, clock_m, sats=SATS, after_s=0, **about):
    head, zeros = (NOON + after_s, 1.0, 0, sats), np.zeros((len(sats), 3))
    return (
        SsrOrbits(*head, np.full(len(sats), 7), zeros, zeros, source, **about),
        SsrClocks(*head, zeros + np.r_[clock_m, 0, 0], source),
        CodeBiases(NOON, NOON + 999, sats, np.full(len(sats), 102), zeros[:, 0] + clock_m, source),
    )


def select(after_s, *events, **options):
    navigation = navigation_of(*(kepler(f"G{sat:02d}") for sat in SATS), *events)
    return Orbits(navigation, None, True, **options).select(NOON + after_s, SATS, None)


def clocks_m(selection):
    return {correction.clock_m for correction in selection.corrections}


def test_a_stream_is_preferred_and_has_takes_over_with_its_own_biases():
    events = *service("rtcm", 1.0), *service("has", 2.0, after_s=50)
    for after_s, expected_m in ((60, 1.0), (100, 2.0)):
        selection = select(after_s, *events)
        assert clocks_m(selection) == {expected_m}
        assert selection.biases.code.bias_m(1, 102, NOON + after_s) == expected_m
    assert clocks_m(select(0, *service("rtcm", 1.0, SATS[:3]), *service("has", 2.0))) == {2.0}


def test_only_a_streams_orbits_can_be_those_of_the_centre_of_mass():
    assert not select(0, *service("rtcm", 1.0)).centre_of_mass.any()
    assert select(0, *service("rtcm", 1.0), ssr_centre_of_mass=True).centre_of_mass.all()
    assert not select(0, *service("has", 1.0), ssr_centre_of_mass=True).centre_of_mass.any()


def test_corrections_to_a_regional_datum_are_refused_with_the_reason():
    selection = select(0, *service("rtcm", 1.0, regional=True))
    assert not len(selection.sat) and selection.notices[0][0] == "regional_datum"


def test_a_stated_accuracy_can_only_widen_the_sigma_or_rule_a_satellite_out():
    stated = SsrAccuracies(NOON, 1.0, 0, SATS[:3], np.array([0.001, 0.5, np.inf]))
    selection = select(0, *service("rtcm", 1.0), stated)
    assert selection.sat[:3].tolist() == [1, 2, 4]
    assert selection.accuracy_m[:3] == pytest.approx([0.04, 0.5, 0.04], abs=0.002)


def test_a_high_rate_clock_is_added_to_the_polynomial_before_it_and_keeps_it_young():
    slow = service("rtcm", 1.0)
    fast = replace(service("rtcm", 0.25, after_s=20)[1], high_rate=True)
    with_fast, without = select(21, *slow, fast), select(21, *slow)
    assert (clocks_m(with_fast), clocks_m(without)) == ({1.25}, {1.0})
    assert (with_fast.wander.sigma_m < without.wander.sigma_m / 4).all()
    assert clocks_m(select(31, *slow, fast, *service("rtcm", 3.0, after_s=30))) == {3.0}


def test_a_code_takes_the_bias_of_an_equivalent_signal_but_of_no_other():
    signals = np.array([signal_id(name) for name in ("1C", "2P", "2L", "2X")])
    biases = CodeBiases(NOON, NOON + 1, np.full(4, 5), signals, np.arange(4.0))
    store = navigation_of(biases).biases
    found = {
        name: store.bias_m(5, signal_id(name), NOON) for name in ("2W", "2S", "2X", "1W", "2C")
    }
    assert found == {"2W": 1.0, "2S": 2.0, "2X": 3.0, "1W": None, "2C": None}
