"""The learned noise, and the error bar that rests on it, against a known truth."""

from dataclasses import replace

import numpy as np
import orjson
import pytest

from surefix.errors import InputError
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import GpsTime
from surefix.stochastic.weighting import CODE_SIGMA_M, MODELS, PHASE_SIGMA_M
from surefix_sim import Atmosphere, Noise, Outlier, Scenario
from tests.support.engines import simulate

QUIET = Scenario(systems="GE", baseline_enu_m=(20.0, 10.0, 0.0), atmosphere=Atmosphere(None, 0, 0))
ALIKE = {"antenna": "SAME", "base_antenna": "SAME"}


def noisy(level, time_s, seed=0, **changes):
    return replace(
        QUIET,
        seed=seed,
        start=GpsTime.from_calendar(2025, 6, 3, seed % 24),
        code=Noise(level * CODE_SIGMA_M, time_s, 0.3),
        phase=Noise(level * PHASE_SIGMA_M, time_s, 0.3),
        **changes,
    )


def sigma_ratios(run, level, last=1):
    """For code and phase: the median of the published sigmas over the true ones."""
    channels = [channel for record in run.records[-last:] for channel in record["channels"]]
    return [
        np.median(
            [
                c["sigma_m"]
                * np.sin(np.radians(c["elevation_deg"]))
                / (level * prior_m * np.sqrt(2))
                for c in channels
                if c["kind"] == kind
            ]
        )
        for kind, prior_m in (("code", CODE_SIGMA_M), ("phase", PHASE_SIGMA_M))
    ]


def test_sigmas_are_recovered_and_the_ellipse_is_true():
    inside = []
    grid = [(level, time_s) for level in (0.2, 1, 5) for time_s in (0, 10, 40, 120)]
    for seed, (level, time_s) in enumerate(grid):
        interval_s = max(time_s / 8, 1)
        run = simulate(noisy(level, time_s, seed, interval_s=interval_s), 330 * interval_s, **ALIKE)
        inside += run.inside95[30:].tolist()
        assert run.misleading == 0
        assert sigma_ratios(run, level) == pytest.approx([1, 1], abs=0.2)
        times_s = [signal["correlation_time_s"] for signal in run.engine.noise_model()["signals"]]
        assert not time_s or np.median(times_s) == pytest.approx(time_s, rel=0.35)
    assert 0.93 <= np.mean(inside) <= 0.97


@pytest.mark.parametrize("level", [0.2, 5])
def test_it_converges_within_minutes_though_the_residuals_look_quiet(level):
    run = simulate(noisy(level, 120, seed=3), 240, **ALIKE)
    assert sigma_ratios(run, level) == pytest.approx([1, 1], abs=0.2)


def test_it_follows_a_change():
    loud = noisy(4, 10).steps(400)

    def meddle(engine, step):
        other = next(loud)
        return (other.rover, other.base) if 100 <= step.elapsed_s < 200 else None

    run = simulate(noisy(1, 10), 400, meddle, **ALIKE)
    assert run.misleading == 0
    assert run.inside95[100:200].mean() > 0.8
    assert sigma_ratios(run, 1) == pytest.approx([1, 1], abs=0.25)
    assert sigma_ratios(replace(run, records=run.records[:200]), 4) == pytest.approx(
        [1, 1], abs=0.25
    )


def under_a_storm(seed):
    """From the thirtieth epoch, each satellite's delay varies by 4 cm, alike on both bands."""
    rng, delays_m = np.random.default_rng(seed), np.zeros(SAT_LIMIT)

    def meddle(engine, step):
        if step.elapsed_s >= 300:
            delays_m[:] = 0.8 * delays_m + 0.6 * rng.normal(0, 0.04, SAT_LIMIT)
        cycles = delays_m[step.rover.sat] * step.rover.carrier_hz / LIGHT_M_S
        return replace(step.rover, phase_cycles=step.rover.phase_cycles + cycles), step.base

    return simulate(noisy(1, 10, interval_s=10, baseline_enu_m=(40e3, 0, 0)), 500, meddle, **ALIKE)


def test_a_burst_of_water_vapour_widens_the_error_bar_at_once():
    runs = [under_a_storm(seed) for seed in range(3)]
    assert np.mean([run.inside95[30:] for run in runs]) > 0.85
    assert not any(run.misleading for run in runs)


def test_errors_that_a_satellite_s_bands_share_do_not_average_out():
    rng, errors_m = np.random.default_rng(0), np.zeros(SAT_LIMIT)

    def meddle(engine, step):
        errors_m[:] = 0.8 * errors_m + 0.6 * rng.normal(0, 0.008, SAT_LIMIT)
        cycles = errors_m[step.rover.sat] * step.rover.carrier_hz / LIGHT_M_S
        return replace(step.rover, phase_cycles=step.rover.phase_cycles + cycles), step.base

    run = simulate(noisy(1, 10, interval_s=30, systems="G", bands=3), 9000, meddle, **ALIKE)
    assert run.inside95.mean() > 0.85
    assert run.misleading == 0


def test_a_fault_is_not_learned_as_noise():
    faults = [Outlier(30, sat=rank, size_m=8, every_s=2) for rank in (0, 3)]
    run = simulate(noisy(1, 10, faults=faults), 150, mode="dgnss", **ALIKE)
    channels = [c for c in run.records[-1]["channels"] if c["signal"] == "1C"]
    zenith_m = [c["sigma_m"] * np.sin(np.radians(c["elevation_deg"])) for c in channels]
    assert max(zenith_m) < 1.6 * CODE_SIGMA_M * np.sqrt(2)
    assert len(run.found("outlier")) >= 20
    assert run.misleading == 0


@pytest.mark.parametrize(("modelled", "least", "most"), [(True, 0.75, 1.4), (False, 2.4, 4)])
def test_ten_times_the_rate_does_not_claim_three_times_the_precision(modelled, least, most):
    settings = {"mode": "dgnss", "motion": "static", "time_correlation": modelled, **ALIKE}
    slow, fast = (
        simulate(noisy(1, 30, interval_s=interval_s), 150, **settings).sigmas_m[-1, 0]
        for interval_s in (5, 0.5)
    )
    assert least < slow / fast < most


def test_errors_that_persist_do_not_average_away():
    scenario = Scenario(systems="GE", broadcast_error_m=0.5, interval_s=5)
    run = simulate(scenario, 900, mode="spp", motion="static")
    assert run.sigmas_m[-1, 0] > run.sigmas_m[0, 0] / 3
    assert run.inside95[-1]


@pytest.mark.parametrize("length_km", [0.001, 8, 40, 120])
def test_one_atmosphere_model_serves_every_baseline(length_km):
    scenario = Scenario(systems="GEC", baseline_enu_m=(1000 * length_km, 0, 0), interval_s=10)
    run = simulate(scenario, 1200)
    assert run.misleading == 0
    assert run.inside95.mean() > 0.85
    assert run.horizontal_m[np.array(run.fixes) == "fixed"].max(initial=0) < 0.1
    assert run.horizontal_m[-1] < 0.08


@pytest.mark.parametrize("weighting", MODELS)
def test_every_weighting_model_positions(weighting):
    run = simulate(noisy(1, 10), 12, weighting=weighting, band_correlation=0.3)
    assert run.fixes[-1] == "fixed"
    assert run.horizontal_m[-1] < 0.03


def test_a_stored_model_is_where_a_new_engine_begins():
    stored = orjson.loads(orjson.dumps(simulate(noisy(4, 10), 60).engine.noise_model()))
    assert sigma_ratios(simulate(noisy(4, 10), 1, noise=stored), 4) == pytest.approx(
        [1, 1], abs=0.25
    )
    stored["factors"]["whole"].pop()
    with pytest.raises(InputError, match=r"factors\.whole"):
        simulate(QUIET, 1, noise=stored)


@pytest.mark.parametrize(
    ("level", "words"), [(1, None), (2.2, "global overall"), (30, "still rejects")]
)
def test_noise_that_is_not_learned_is_a_model_error(level, words):
    run = simulate(noisy(level, 10), 25, mode="dgnss", adaptive=False, significance=1e-9, **ALIKE)
    reasons = " ".join(
        r["integrity"]["reason"] for r in run.records if r["integrity"]["model_error"]
    )
    assert words in reasons if words else not reasons


def test_under_reflections_the_error_bar_grows_to_match():
    def meddle(engine, step):
        rover = step.rover
        rng = np.random.default_rng(round(step.elapsed_s) // 5)
        delay_m = (rng.exponential(30, 500) * (rng.random(500) < 0.6))[rover.sat]
        weak_dbhz = np.where(delay_m > 0, 30.0, 36.0)
        return replace(rover, code_m=rover.code_m + delay_m, cn0_dbhz=weak_dbhz), None

    scenario = replace(QUIET, systems="GEC", bands=1)
    run, plain = (
        simulate(scenario, 120, meddle, mode="spp", heavy_tails=on) for on in (True, False)
    )
    assert run.inside95[10:].mean() > 0.9
    assert run.inside95.mean() > plain.inside95.mean()
    assert run.misleading == 0
