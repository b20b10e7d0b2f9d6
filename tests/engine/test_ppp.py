"""Precise point positioning: real observations with streamed corrections, and whole cycles."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.formats.rtcm3.encode import encode_ssr
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import PhaseBiases
from surefix.gnss.keys import sat_id
from surefix.gnss.navigation import Navigation
from surefix.gnss.products import Products
from surefix.gnss.signals import LIGHT_M_S
from surefix_sim.scenario import Scenario
from tests.support import esbjerg, ssr_stream
from tests.support.engines import Run
from tests.support.ephemerides import navigation_of

SKY = Scenario(systems="GE", precise=True, interval_s=30, bands=3, broadcast_error_m=1.0)


def streamed(epochs, frames_at):
    """Esbjerg's first epochs, each after the frames that `frames_at(index, time)` gives."""
    day = esbjerg.recording()
    navigation, decoder = navigation_of(*day.navigation.events()), StreamDecoder(day.start)
    settings = Settings(mode="ppp", systems="GE", ssr_reference="centre-of-mass")
    engine = Engine(settings, navigation, antennas=day.antennas)
    engine.describe_rover(day.rover)
    run = Run(engine, [], [esbjerg.TRUTH_M] * epochs, [])
    for index, step in enumerate(esbjerg.steps()[:epochs]):
        for event in decoder.feed(frames_at(index, step.rover.time)):
            navigation.add(event)
        run.records.append(engine.process(step.rover, None))
    return run


def test_when_corrections_stop_the_bound_grows_and_the_fix_falls_back():
    run = streamed(108, lambda index, time: ssr_stream.frames(time) if index <= 100 else b"")
    bounds_m = [record["integrity"]["hpl_m"] for record in run.records]
    assert run.fixes[100:] == ["ppp"] * 5 + ["single"] * 3
    assert (np.diff(bounds_m[100:106]) > 0).all() and bounds_m[104] > 1.5 * bounds_m[100]
    assert run.noticed("no_corrections") == [105, 106, 107] and not run.misleading


def test_a_satellite_whose_correction_is_wrong_by_a_metre_is_named():
    wrong_m = {sat_id("G13"): 1.0}
    run = streamed(130, lambda index, time: ssr_stream.frames(time, wrong_m if index >= 120 else {}))
    print(run.found("satellite", "slip", "outlier")[-40:])
    assert run.found("satellite")[0][:2] == (120, "G13")
    assert run.horizontal_m[120:].max() < 0.15 and not run.misleading


def test_a_stream_in_a_regional_datum_gives_single_point_and_says_why():
    def regional(_, time):
        orbits, clocks = ssr_stream.corrections(time)
        return encode_ssr(replace(orbits, regional=True)) + encode_ssr(clocks)

    [record] = streamed(1, regional).records
    assert record["fix"] == "single"
    assert any("regional datum" in notice["message"] for notice in record["notices"])


@pytest.mark.slow
def test_the_error_bars_hold_for_gps_with_the_clocks_of_an_orbit_file():
    day = esbjerg.recording()
    products = Products(day.products.orbit_tables)
    engine = Engine(Settings(mode="ppp", systems="G"), day.navigation, antennas=day.antennas, products=products)
    engine.describe_rover(day.rover)
    figures = ssr_stream.score([engine.process(step.rover, None) for step in esbjerg.steps()[:600]][120:])
    print(figures)
    assert min(figures["inside95_h"], figures["inside95_v"]) > 0.9 and figures["scale"] > 0.5


@cache
def simulated_steps():
    return list(SKY.steps(2400))


def with_phase_biases(published=lambda index, biases: biases, true=lambda index, biases: biases):
    """Each satellite and signal has a phase bias of its own, which an IGS stream publishes."""
    navigation, decoder = Navigation(), StreamDecoder(SKY.start)
    engine = Engine(Settings(mode="ppp"), navigation)
    run = Run(engine, [], [], [])
    for index, step in enumerate(simulated_steps()):
        epoch = step.rover
        bias_m = np.sin(epoch.sat * 1000.0 + epoch.signal)
        biases = PhaseBiases(step.time, step.time, epoch.sat, epoch.signal, bias_m, 0 * epoch.sat)
        frames = encode_ssr(sent, igs=True) if (sent := published(index, biases)) else b""
        for event in (*step.navigation, *decoder.feed(frames)):
            navigation.add(event)
        cycles = epoch.phase_cycles + true(index, biases).bias_m * epoch.carrier_hz / LIGHT_M_S
        run.records.append(engine.process(replace(epoch, phase_cycles=cycles), None))
        run.truths_m.append(step.truth.ecef_m)
    return run
