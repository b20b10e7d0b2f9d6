import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from surefix.cli.main import app
from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.recordings.steps import Step
from surefix.runtime.stored_noise import read_noise
from surefix.survey.calibrate import channel_series
from surefix.survey.calibrate.calibration import calibrate_recording
from surefix.survey.calibrate.correlograms import autocorrelation, spectrum
from surefix.survey.calibrate.sites import Setup
from surefix_sim import ClockJump, HarbourTrack, Noise, Outage, Outlier, Scenario, Slip
from surefix_sim.files import write_files
from surefix_sim.noise import exponential, flat

NEARBY = Scenario(systems="G", baseline_enu_m=(3.0, 4.0, 0.5))
WHITE = replace(NEARBY, code=Noise(0.3), phase=Noise(0.002), shape=flat)


def recorded(scenario, duration_s, edit=lambda epoch: epoch):
    navigation, steps = Navigation(), []
    for step in scenario.steps(duration_s):
        for event in step.navigation:
            navigation.add(event)
        if step.rover:
            steps.append(Step(edit(step.rover), step.base))
    return SimpleNamespace(
        navigation=navigation,
        antennas=Antennas(),
        products=None,
        rover=scenario.station("rover"),
        base=scenario.station("base"),
        steps=lambda age_s=0.0: iter(steps),
    )


def calibrated(recording, scenario=NEARBY, **choices):
    setup = Setup(**{"relative": True, "rover_ecef_m": tuple(scenario.marker_m())} | choices)
    result = calibrate_recording(recording, setup)
    return result, {signal.name: signal for signal in result.signals}


def run(command, *arguments):
    result = CliRunner().invoke(app, [command, *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def two_hours():
    """With slips, outliers, a gap and a clock jump, none of which is noise."""
    faults = [
        Slip(100, sat=1, every_s=900),
        Slip(500, sat=3, cycles=-40, flagged=True, receiver="base"),
        Outlier(300, sat=2, size_m=30.0, every_s=600),
        Outage(2000, 60),
        ClockJump(4000, kind="code"),
    ]
    code, phase = Noise(0.5, 12.0, 0.3), Noise(0.0015, 20.0, 0.5)
    return recorded(replace(NEARBY, interval_s=3.0, code=code, phase=phase, faults=faults), 7200)


def test_sigmas_and_correlation_times_are_recovered_within_15_percent(two_hours):
    result, signals = calibrated(two_hours)
    assert list(signals) == ["G 1C code", "G 2W code", "G 1C phase", "G 2W phase"]
    for signal in signals.values():
        sigma_m, time_s, white = (0.5, 12.0, 0.3) if signal.kind == "code" else (0.0015, 20.0, 0.5)
        assert signal.receiver_sigma_m == pytest.approx(sigma_m, rel=0.15)
        assert signal.time_correlation.time_s == pytest.approx(time_s, rel=0.15)
        assert signal.time_correlation.white_share == pytest.approx(white, abs=0.06)
    true_shape = 2**0.5 / np.sin(np.radians(result.profile["elevations_deg"][1:]))
    for signal in result.profile["signals"]:
        sigma_m = 0.5 if signal["kind"] == "code" else 0.0015
        assert signal["sigma_by_elevation_m"][1:] == pytest.approx(sigma_m * true_shape, rel=0.15)
    assert signals["G 1C code"].outliers == 12 and not result.notes
    assert max(abs(each.correlation) for each in result.cross_correlations) < 0.05


def test_one_station_gives_its_own_code_noise_without_the_atmosphere(two_hours):
    result, signals = calibrated(two_hours, relative=False)
    for name in ("G 1C code", "G 2W code"):
        assert signals[name].sigma_m == pytest.approx(0.5, rel=0.15)
        assert signals[name].time_correlation.time_s == pytest.approx(12.0, rel=0.15)
    assert all(each.mean_m is not None for each in signals["G 1C range"].channels)
    assert [each["sigma_m"] for each in result.profile["signals"]] == [
        signals[name].sigma_m for name in ("G 1C code", "G 2W code")
    ]


def test_white_noise_is_called_white_and_its_shape_is_found():
    scenario = replace(WHITE, systems="GR", shape=exponential, interval_s=60.0)
    result, signals = calibrated(recorded(scenario, 300 * 60))
    assert {each.time_correlation.time_s for each in signals.values()} == {0.0}
    assert result.weighting_misfits["exponential"] < 1.01 < 1.05 < result.weighting_misfits["equal"]
    assert signals["R 1C phase"].receiver_sigma_m == pytest.approx(0.002, rel=0.15)


def test_a_biased_channel_and_shared_noise_show():
    random = np.random.default_rng(1)
    sats = next(WHITE.steps()).rover
    first, second, biased = sats.sat[::2][np.argsort(-sats.cn0_dbhz[::2])[:3]]

    def edit(epoch):
        on_both_bands = random.normal(0, 0.003, 100)[epoch.sat] * epoch.carrier_hz / 299_792_458
        on_two_satellites = random.normal(0, 0.5) * np.isin(epoch.sat, [first, second])
        return replace(
            epoch,
            code_m=epoch.code_m + on_two_satellites * (epoch.signal > 200),
            phase_cycles=epoch.phase_cycles + on_both_bands,
        )

    bias = Outlier(0, f"G{biased:02d}", size_m=0.4, duration_s=1e9)
    result, signals = calibrated(recorded(replace(WHITE, faults=[bias]), 300, edit))
    means_m = {each.sat: each.mean_m for each in signals["G 1C code"].channels}
    assert means_m.pop(bias.sat) == pytest.approx(0.4, abs=0.08)
    assert max(map(abs, means_m.values())) < 0.2
    between = {(each.first, each.second): each.correlation for each in result.cross_correlations}
    assert between["G 1C phase", "G 2W phase"] == pytest.approx(9 / 17, abs=0.06)
    index = [int(each.sat[1:]) for each in signals["G 2W code"].channels].index
    assert signals["G 2W code"].channel_correlations[index(first)][index(second)] > 0.35
    assert np.abs(np.triu(signals["G 1C phase"].channel_correlations, 1)).max() < 0.2


def test_wrong_coordinates_are_noticed():
    recording, marker_m = recorded(WHITE, 40), NEARBY.marker_m()
    result, signals = calibrated(recording, rover_ecef_m=tuple(marker_m + 0.2))
    assert "not on whole cycles" in result.notes[0]
    assert signals["G 1C phase"].channels[0].mean_m is None
    with pytest.raises(InputError, match="not at rest at its coordinates"):
        calibrated(recording, rover_ecef_m=tuple(marker_m + 200))


def test_data_against_itself_gives_no_profile():
    recording = recorded(WHITE, 40)
    twice = [Step(step.base, step.base) for step in recording.steps()]
    recording.steps = lambda: iter(twice)
    with pytest.raises(InputError, match="the same data"):
        calibrated(recording, zero_baseline=True)


def test_a_rover_without_coordinates_is_located_unless_it_moves():
    result, _ = calibrated(recorded(WHITE, 40), rover_ecef_m=None)
    assert result.rover_ecef_m == pytest.approx(NEARBY.marker_m(), abs=0.005)
    with pytest.raises(InputError, match="the rover moves"):
        calibrated(recorded(replace(WHITE, track=HarbourTrack()), 10), rover_ecef_m=None)


def test_too_few_epochs_are_refused_and_too_many_are_cut(monkeypatch):
    with pytest.raises(InputError, match="at least 30 usable epochs, and there are 20"):
        calibrated(recorded(replace(WHITE, base_every=2), 40))
    monkeypatch.setattr(channel_series, "MOST_EPOCHS", 35)
    result, _ = calibrated(recorded(WHITE, 40))
    assert result.epochs == 35 and "Only the first 35 epochs" in result.notes[0]


def test_the_correlogram_equals_its_definition_across_gaps():
    random = np.random.default_rng(2)
    columns = random.standard_normal((200, 3)).cumsum(axis=0)
    columns[random.random(columns.shape) < 0.2] = np.nan
    plain = [np.nanmean(columns[lag:] * columns[: 200 - lag]) for lag in range(51)]
    assert autocorrelation(columns) == pytest.approx(np.divide(plain, plain[0]))


def test_the_spectrum_shows_a_periodic_error_over_the_white_level():
    seconds = 2.0 * np.arange(4096)[:, None]
    columns = np.random.default_rng(3).standard_normal((4096, 8)) + np.sin(seconds * np.pi / 50)
    found = spectrum(columns, 2.0)
    assert found.frequencies_hz[np.argmax(found.density_per_hz)] == pytest.approx(0.01, rel=0.1)
    assert np.median(found.density_per_hz) == pytest.approx(2 * 2.0, rel=0.1)


def test_the_command_writes_a_profile_that_the_engine_and_plan_load(tmp_path):
    scenario = replace(WHITE, baseline_enu_m=(0, 0, 0), code=Noise(1.5))
    write_files(scenario, 120, tmp_path)
    profile, page = tmp_path / "noise.json", tmp_path / "page.html"
    files = tmp_path / "rover.rtcm3", "--base", tmp_path / "base.rtcm3", "--zero-baseline"
    text = run("calibrate", *files, "--output", profile, "--report", page)
    assert "over 0.000 m" in text and f"noise_profile = '{profile}'" in text
    assert page.read_text().count("<img") == 12
    model = read_noise(profile.read_bytes())
    assert json.loads(run("calibrate", *files, "--json"))["profile"] == model

    recording = recorded(scenario, 1)
    engine = Engine(Settings(), recording.navigation, noise=model)
    engine.describe_base(recording.base)
    step = next(recording.steps())
    channels = engine.process(step.rover, step.base)["channels"]
    sigmas_m = [each["sigma_m"] for each in channels if each["kind"] == "code"]
    assert np.median(sigmas_m) == pytest.approx(1.5 * 2**0.5, rel=0.15)

    sky = "--nav", files[0], "--ecef", *scenario.marker_m(), "--mode", "dgnss", "--json"
    plans = (json.loads(run("plan", *sky, *more)) for more in ([], ["--noise-profile", profile]))
    usual_m, noisy_m = (plan["steps"][0]["sigma_enu_m"][0] for plan in plans)
    assert noisy_m > 2 * usual_m


def test_a_real_baseline(data):
    """Fujisawa: 5.3 km between two makes, which track different modes."""
    folder = data / "fujisawa"
    arguments = [folder / "SEPT078M1.21O", "--base", folder / "3034078M1.21O", "--json"]
    arguments += ["--nav", folder / "SEPT078M.21P"]
    arguments += ["--base-ecef", -3959400.631, 3385704.533, 3667523.111]
    arguments += ["--rover-ecef", -3962108.673, 3381309.574, 3668678.638]
    result = json.loads(run("calibrate", *arguments))
    signals = {each["name"]: each for each in result["signals"]}
    assert 0.05 < signals["G 1C code"]["sigma_m"] < 0.6
    assert 0.0005 < signals["E 1C phase"]["sigma_m"] < 0.015
    assert any("5.3 km" in note for note in result["notes"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--zero-baseline", "need --base"),
        ("--rover-ecef 0 0 0", "Earth's surface"),
        ("--output ROVER", "overwrite"),
        ("--report ROVER/page.html", "folder that exists"),
        ("--base ROVER", "gives no coordinates"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, arguments, cause):
    write_files(WHITE, 3, tmp_path)
    rover = str(tmp_path / "rover.rtcm3")
    with pytest.raises(InputError, match=cause):
        run("calibrate", rover, *arguments.replace("ROVER", rover).split())
