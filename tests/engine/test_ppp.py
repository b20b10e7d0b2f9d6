"""Precise point positioning: real observations with streamed corrections, and whole cycles."""

import gzip
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.formats.rtcm3.encode import encode_ssr
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import CodeBiases, PhaseBiases
from surefix.gnss.keys import sat_id, signal_id
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.orbits.products import Products
from surefix.gnss.signals import LIGHT_M_S
from surefix.recordings.recording import read_antex
from surefix_sim.scenario import Scenario
from tests.support import esbjerg, ssr_stream
from tests.support.engines import Run, biased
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
    bounds_m = [record["integrity"]["vpl_m"] for record in run.records]
    assert run.fixes[100:] == ["ppp"] * 5 + ["single"] * 3
    assert (np.diff(run.sigmas_m[100:106], axis=0) > 0).all()
    assert bounds_m[100] < bounds_m[102] < bounds_m[104] < bounds_m[105]
    assert run.noticed("no_corrections") == [105, 106, 107] and not run.misleading


def test_a_satellite_whose_correction_is_wrong_by_a_metre_is_named():
    wrong_m = {sat_id("G13"): 1.0}
    run = streamed(
        130, lambda index, time: ssr_stream.frames(time, wrong_m if index >= 120 else {})
    )
    assert {each[1] for each in run.found("correction")} == {"G13"}
    assert run.found("correction")[0][0] == 120 and not run.found("slip")
    assert run.records[120]["adaptations"][0]["size_m"] == pytest.approx(1.0, abs=0.1)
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
    engine = Engine(
        Settings(mode="ppp", systems="G"), day.navigation, antennas=day.antennas, products=products
    )
    engine.describe_rover(day.rover)
    figures = ssr_stream.score(
        [engine.process(step.rover, None) for step in esbjerg.steps()[:600]][120:]
    )
    print(figures)
    assert min(figures["inside95_h"], figures["inside95_v"]) > 0.9 and figures["scale"] > 0.5


@cache
def simulated_steps():
    return list(SKY.steps(1800))


def unchanged(index, value):
    return value


def with_phase_biases(published=unchanged, edit=unchanged, epochs=60):
    """Each satellite and signal has a phase bias of its own, which an IGS stream publishes."""
    navigation, decoder = Navigation(), StreamDecoder(SKY.start)
    engine = Engine(Settings(mode="ppp"), navigation)
    run = Run(engine, [], [], [])
    for index, step in enumerate(simulated_steps()[:epochs]):
        epoch = edit(index, step.rover)
        bias_m = np.sin(epoch.sat * 1000.0 + epoch.signal)
        biases = PhaseBiases(step.time, step.time, epoch.sat, epoch.signal, bias_m, 0 * epoch.sat)
        frames = encode_ssr(sent, igs=True) if (sent := published(index, biases)) else b""
        for event in (*step.navigation, *decoder.feed(frames)):
            navigation.add(event)
        cycles = epoch.phase_cycles + bias_m * epoch.carrier_hz / LIGHT_M_S
        run.records.append(engine.process(replace(epoch, phase_cycles=cycles), None))
        run.truths_m.append(step.truth.ecef_m)
    return run


def fixed(run):
    return np.array([record["ambiguities"]["fixed"] for record in run.records])


def test_phase_biases_fix_the_integers_on_every_band_and_the_fix_stays_ppp():
    run, floating = with_phase_biases(), with_phase_biases(lambda *_: None)
    last = run.records[-1]
    assert set(run.fixes) == {"ppp"} and not run.misleading
    assert 0 < fixed(run)[0] < fixed(run)[-1] == last["ambiguities"]["total"]  # wide lanes first
    assert {each["signal"] for each in last["channels"] if each["kind"] == "phase"} == {
        "1C",
        "2W",
        "5Q",
        "7Q",
    }
    assert run.horizontal_m[40:].max() < 0.03 and run.inside95[40:].mean() > 0.9
    assert not fixed(floating).any() and (floating.sigmas_m[-1] > 4 * run.sigmas_m[-1]).all()


def shifted(biases, shift_m, discontinuity=0):
    rows = (biases.sat == sat_id("G24")) & (biases.signal == 102)
    assert rows.any()
    return replace(
        biases, bias_m=biases.bias_m + shift_m * rows, discontinuity=discontinuity * rows
    )


def test_a_bias_that_jumps_with_its_discontinuity_counter_begins_a_new_arc_without_a_fault():
    def jumping(counted):
        def published(index, biases):
            return shifted(biases, 0.190294 * 3, counted) if index >= 45 else biases

        return with_phase_biases(published)

    told, untold = jumping(1), jumping(0)
    assert (45, "G24", "1C", "slip") in untold.found("slip")
    assert "G24" not in [each[1] for each in told.found("slip", "correction")]
    assert told.horizontal_m[45:].max() < 0.03 and not told.misleading + untold.misleading


def test_a_bias_that_is_wrong_by_half_a_cycle_stays_float():
    run = with_phase_biases(lambda _, biases: shifted(biases, 0.095))
    total = run.records[-1]["ambiguities"]["total"]
    assert total / 2 < fixed(run)[-1] and fixed(run).max() < total
    assert run.inside95[20:].mean() > 0.9 and not run.misleading


def test_slips_that_are_alike_in_metres_are_not_blamed_on_the_correction():
    def slipping(index, epoch):
        return biased(epoch, "G24", phase_m=24 * 0.190294) if index >= 20 else epoch

    run = with_phase_biases(edit=slipping, epochs=22)
    assert (20, "G24", "1C", "slip") in run.found("slip") and not run.found("correction")


def biases_of_integer_clocks(clock_file, start):
    """CNES's clocks hold the narrow-lane biases, and its header lists the wide-lane ones."""
    lines = gzip.decompress(clock_file.read_bytes())[:30_000].decode().splitlines()
    wide = {sat_id(line[3:6]): float(line.split()[9]) for line in lines if line[:4] == "WL G"}
    sat, l1_hz, l2_hz = np.array(list(wide)), 1575.42e6, 1227.6e6
    l1_m = np.array(list(wide.values())) * LIGHT_M_S / (l1_hz - l2_hz) * l2_hz / l1_hz
    for name, bias_m in (("1W", l1_m), ("2W", l1_m * (l1_hz / l2_hz) ** 2)):
        head = start, start + 86_400, sat, np.full(len(sat), signal_id(name))
        yield from (CodeBiases(*head, 0.0 * sat), PhaseBiases(*head, bias_m, 0 * sat))


@pytest.mark.slow
def test_real_phase_biases_fix_esbjergs_integers(data):
    """GPS alone for three hours, less the satellites that are newer than the antenna file."""
    day = esbjerg.recording()
    biases = biases_of_integer_clocks(next(data.glob("esbjerg/*CLK.gz")), day.start)
    settings = Settings(mode="ppp", systems="G", excluded=("G04", "G18", "G23"))
    antennas = read_antex([data / "antennas/igs14_2017.atx.gz"])
    navigation = navigation_of(*day.navigation.events(), *biases)
    engine = Engine(settings, navigation, antennas=antennas, products=day.products)
    engine.describe_rover(day.rover)
    records = [engine.process(step.rover, None) for step in esbjerg.steps()[:360]][120:]
    counts = np.array([[r["ambiguities"][key] for key in ("fixed", "total")] for r in records])
    precise = [r for r in records if r["precision"]["ellipse95"]["semi_major_m"] < 0.06]
    share, figures = np.divide(*counts.sum(axis=0)), ssr_stream.score(precise)
    print(f"{share:.0%} fixed; {len(precise)} of {len(records)} epochs claim 6 cm: {figures}")
    assert share > 0.5 and len(precise) > 60 and figures["h95_m"] < 0.03
    assert ssr_stream.score(records)["inside95_h"] > 0.9 and figures["bounded"] == 1
