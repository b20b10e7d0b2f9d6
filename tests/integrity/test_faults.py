"""Each test and adaptation of the engine, made to fire in simulation."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.keys import sat_name
from surefix_sim import ClockJump, Noise, Outage, Outlier, Ramp, Scenario, Slip
from tests.support.engines import biased, simulate

SKY = Scenario(seed=1, systems="GE")
SERIOUS = ("slip", "wrong_fix", "drift", "satellite", "ramp")


def with_faults(*faults, **changes):
    return replace(SKY, faults=faults, **changes)


def test_clean_data_is_fixed_safe_and_seldom_touched():
    run = simulate(SKY, 300)
    assert set(run.fixes[1:]) == {"fixed"}
    assert {record["integrity"]["state"] for record in run.records} == {"safe"}
    assert run.found(*SERIOUS) == []
    tests = sum(len(record["channels"]) for record in run.records)
    assert 0.0003 < len(run.found("outlier")) / tests < 0.003
    overall = [record["test"] for record in run.records]
    assert np.mean([test["passed"] for test in overall]) > 0.95
    assert 0.15 < np.mean([test["statistic"] > test["b_method_critical"] for test in overall]) < 0.4
    channels = run.records[-1]["channels"]
    assert all(channel["mdb_m"] > 0 and channel["bnr"] >= 0 for channel in channels)


def test_an_error_of_the_published_mdb_is_found_four_times_in_five():
    last, hits = {}, []

    def meddle(engine, step):
        at = round(step.elapsed_s)
        if at < 30 or at % 2:
            last["record"] = engine.process(step.rover, step.base)
        else:
            channel = last["record"]["channels"][at * 7 % len(last["record"]["channels"])]
            error = {f"{channel['kind']}_m": channel["mdb_m"]}
            record = engine.process(
                biased(step.rover, channel["sat"], channel["signal"], **error), step.base
            )
            named = [(found["sat"], found["signal"]) for found in record["adaptations"]]
            hits.append((channel["sat"], channel["signal"]) in named)
        return None, None

    simulate(replace(SKY, code=Noise(0.3), phase=Noise(0.002)), 500, meddle)
    assert 0.7 < np.mean(hits) < 0.88


@pytest.mark.parametrize("flagged", [False, True])
def test_a_slip_is_absorbed_and_fixed_again_at_once(flagged):
    run = simulate(with_faults(Slip(20, cycles=-3, flagged=flagged)), 30)
    (slip,) = run.injected
    assert run.found("slip") == ([] if flagged else [(20, slip.sat, slip.signal, "slip")])
    after = run.records[20]["ambiguities"]
    assert after["fixed"] == after["total"]
    assert run.horizontal_m[1:].max() < 0.02


def test_half_a_cycle_is_left_float_even_on_the_datum():
    def meddle(engine, step):
        return biased(step.rover, "G11", "1C", cycles=0.5), step.base

    run = simulate(with_faults(Slip(10, sat=3, cycles=0.5)), 20, meddle)
    assert max(run.records[0]["satellites"], key=lambda s: s["elevation_deg"])["sat"] == "G11"
    assert set(run.fixes[3:]) == {"fixed"}
    last = run.records[-1]["ambiguities"]
    assert last["fixed"] == last["total"] - 2
    assert run.horizontal_m[3:].max() < 0.02


def test_flagged_half_cycles_and_a_shifted_tracking_mode_are_never_wrongly_fixed():
    def meddle(engine, step):
        rover = step.rover
        other_mode = (rover.signal == 222) & (rover.sat % 2 == 0)  # 2W becomes 2L
        half = (rover.signal == 102) & (rover.sat % 5 == 0)
        phase = rover.phase_cycles + 0.25 * other_mode + 0.5 * half
        signal = np.where(other_mode, 211, rover.signal)
        return replace(rover, signal=signal, phase_cycles=phase, half_cycle=half), step.base

    run = simulate(SKY, 20, meddle)
    assert set(run.fixes[3:]) == {"fixed"}
    assert run.horizontal_m[3:].max() < 0.02
    assert {"2L", "2W"} <= {channel["signal"] for channel in run.records[-1]["channels"]}


def test_when_every_phase_slips_all_begin_anew():
    def meddle(engine, step):
        cycles = (step.rover.sat * 7 + step.rover.signal) % 23 * (step.elapsed_s >= 10)
        return replace(step.rover, phase_cycles=step.rover.phase_cycles + cycles), step.base

    run = simulate(SKY, 20, meddle)
    assert 10 in [at for at, *_ in run.found("slip")]
    assert run.misleading == 0
    assert run.fixes[-1] == "fixed"
    assert run.sigmas_m[-1, 0] < 0.006


def test_a_slip_hidden_by_a_gap_is_found():
    run = simulate(with_faults(Outage(20, duration_s=25, keeps_lock=True), Slip(30)), 50)
    slip = run.injected[-1]
    assert run.found("slip") == [(20, slip.sat, slip.signal, "slip")]
    assert set(run.fixes[1:]) == {"fixed"}


@pytest.mark.parametrize("receiver", ["rover", "base"])
@pytest.mark.parametrize("kind", ["code", "phase", "both"])
def test_a_clock_jump_is_no_slip(kind, receiver):
    run = simulate(with_faults(ClockJump(10, kind=kind, receiver=receiver)), 16)
    assert run.found(*SERIOUS) == []
    assert run.found("outlier") == simulate(SKY, 16).found("outlier")
    assert {record["integrity"]["state"] for record in run.records} == {"safe"}
    assert run.horizontal_m[1:].max() < 0.02


@pytest.mark.parametrize("mode", ["rtk", "dgnss", "spp"])
@pytest.mark.parametrize("jump", ["code_m", "phase_cycles"])
def test_a_bare_millisecond_in_code_or_phase_is_no_slip(jump, mode):
    def meddle(engine, step):
        rover = step.rover
        size = (299_792.458 if jump == "code_m" else rover.carrier_hz / 1000) * (
            step.elapsed_s >= 10
        )
        return replace(rover, **{jump: getattr(rover, jump) + size}), step.base

    run = simulate(SKY, 16, meddle, mode=mode)
    assert run.found(*SERIOUS) == []
    assert run.misleading == 0
    assert run.noticed("clock_jump") == ([10] if jump == "code_m" else [])


def keep_highest(count):
    def meddle(engine, step):
        first = engine.process(step.rover, None)["satellites"] if not kept else None
        kept.extend(
            s["sat"] for s in sorted(first or [], key=lambda s: -s["elevation_deg"])[:count]
        )
        return step.rover.take(np.isin([sat_name(sat) for sat in step.rover.sat], kept)), None

    kept = []
    return meddle


def test_with_five_satellites_a_fault_is_reported_and_not_guessed():
    scenario = with_faults(Outlier(5, sat=1, size_m=500), systems="G", bands=1)
    run = simulate(scenario, 8, keep_highest(5), mode="spp")
    record = run.records[5]
    assert len(record["adaptations"][0]["inseparable_from"]) == 4
    assert record["integrity"]["state"] == "unsafe"
    assert record["integrity"]["model_error"]
    assert not run.records[4]["integrity"]["model_error"]


def test_four_satellites_are_a_caution_and_three_no_position():
    scenario = replace(SKY, systems="G", bands=1)
    four, three = (simulate(scenario, 3, keep_highest(n), mode="spp").records[-1] for n in (4, 3))
    assert (four["fix"], four["integrity"]["state"]) == ("single", "caution")
    assert four["integrity"]["hpl_m"] is None
    assert (three["fix"], three["position"], three["integrity"]["state"]) == (
        "none",
        None,
        "unsafe",
    )


def test_more_gross_faults_than_can_be_removed_are_never_safe():
    faults = [Outlier(5, sat=rank, size_m=300.0 * 2**rank, signal=None) for rank in range(6)]
    run = simulate(with_faults(*faults, systems="G"), 12, mode="spp")
    assert run.records[5]["integrity"]["state"] == "unsafe"
    assert run.records[-1]["integrity"]["state"] == "safe"


def test_a_protection_level_beyond_the_limit_is_unsafe_in_its_own_epoch():
    run = simulate(with_faults(Outage(5, 9, receiver="base")), 10, alert_limit_m=0.25, max_age_s=2)
    assert [record["integrity"]["state"] for record in run.records[4:]] == 3 * ["safe"] + 3 * [
        "unsafe"
    ]


def test_a_quarantined_satellite_comes_back():
    run = simulate(with_faults(Ramp(20, rate_m_s=0.002, duration_s=30)), 100)
    ((at, sat, _, _),) = run.found("ramp", "satellite")
    assert sat == run.injected[0].sat
    assert at < 40
    used = [next(s["used"] for s in r["satellites"] if s["sat"] == sat) for r in run.records]
    assert used[at:] == [False] * 60 + [True] * (40 - at)
    assert run.misleading == 0


def test_a_start_on_false_phases_does_not_last():
    """For its first seconds the rover's phases agree with a place two metres off."""
    elsewhere = replace(SKY, baseline_enu_m=(401.0, 301.5, 0.5)).steps(6)

    def meddle(engine, step):
        false = next(elsewhere, None)
        return false and (replace(step.rover, phase_cycles=false.rover.phase_cycles), step.base)

    run = simulate(SKY, 40, meddle)
    assert run.fixes[-1] == "fixed"
    assert run.horizontal_m[10:].max() < 0.02


def test_a_small_set_of_integers_is_never_held():
    run = simulate(replace(SKY, systems="G"), 30)
    assert run.fixes[-1] == "fixed"
    assert run.records[-1]["ambiguities"]["ratio"] > 2
    assert simulate(SKY, 30).records[-1]["ambiguities"]["ratio"] is None


def test_a_held_integer_that_its_phase_drifts_off_is_taken_back():
    def meddle(engine, step):
        size_m = 0.0004 * np.clip(step.elapsed_s - 2000, 0, 100)
        return biased(step.rover, "G11", "1C", phase_m=size_m), step.base

    run = simulate(replace(SKY, phase=Noise(0.002, 20, 0.05), bands=3, interval_s=10), 2300, meddle)
    assert [found[1:] for found in run.found("drift")] == [("G11", "1C", "drift")]
    assert run.misleading == 0


def test_a_wrong_held_set_is_undone_when_new_ambiguities_contradict_it():
    """The held offsets are moved to fit a place 40 cm away exactly; no residual shows that."""

    def meddle(engine, step):
        if step.elapsed_s == 20:
            measurements = engine.advance(step.rover, step.base)[1].adjustment.measurements
            lines = measurements.gradient()[measurements.sat_index[measurements.is_phase]]
            engine._primary.filter._state.arcs.offset_m[:] += lines @ (
                np.array([0.3, 0.26, 0]) @ measurements.axes
            )
            return None, None
        return None

    relocks = [Slip(25, sat=rank, signal=None, flagged=True) for rank in range(1, 14, 2)]
    run = simulate(with_faults(*relocks), 30, meddle)
    assert run.horizontal_m[22] > 0.3
    assert [at for at, *_ in run.found("wrong_fix")] == [24]
    assert run.fixes[-1] == "fixed"
    assert run.horizontal_m[-1] < 0.02
