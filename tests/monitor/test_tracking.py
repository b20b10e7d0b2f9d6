"""The tracking statistics, on a simulated receiver."""

import json
from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.keys import band_of
from surefix.monitor.station import MonitorSettings, StationMonitor
from surefix_sim import ClockJump, Noise, Outage, Scenario, Slip
from surefix_sim.noise import flat
from tests.support.bridge import vessel_record

NO_SOLUTION = vessel_record(fix="none")


def reports(duration_s=100, alter=lambda step: step.rover, **options):
    options = {"seed": 3, "systems": "GE", "bands": 2, "track": None, "interval_s": 2.0} | options
    monitor = StationMonitor("mole", MonitorSettings())
    steps = Scenario(**options).steps(duration_s)
    return [monitor.update(alter(step), NO_SOLUTION, 0.25) for step in steps if step.rover]


def test_a_clean_receiver():
    last = reports(400, code=Noise(0.4, white_share=1.0), shape=flat)[-1]
    assert len(last["signals"]) == 4
    for signal in last["signals"]:
        assert signal["multipath_m"] == pytest.approx(0.4, rel=0.1)
        assert (signal["slips_per_1000"], signal["completeness"]) == (0, 1)
        assert 30 < signal["cn0_dbhz"] < 55
    assert (last["completeness"], last["clock_jumps"], last["conditions"]) == (1, 0, [])
    assert (last["latency_s"], last["window_s"], last["displacement"]) == (0.25, 398, None)
    json.dumps(last, allow_nan=False)


@pytest.mark.parametrize(("flagged", "signals_blamed"), [(True, 1), (False, 2)])
def test_slips_are_counted_and_are_not_multipath(flagged, signals_blamed):
    clean, slipped = (
        reports(faults=faults)[-1]
        for faults in ([], [Slip(11, sat=0, cycles=40, flagged=flagged, every_s=20)])
    )
    assert sum(signal["slips_per_1000"] > 0 for signal in slipped["signals"]) == signals_blamed
    assert 2 < slipped["slips_per_1000"] / signals_blamed < 5
    for before, after in zip(clean["signals"], slipped["signals"], strict=True):
        assert after["multipath_m"] == pytest.approx(before["multipath_m"], rel=0.1)


def test_missing_epochs_and_signals():
    def without_some_phase(step):
        absent = (band_of(step.rover.signal) > 1) & (step.elapsed_s % 8 == 0)
        return step.rover.take(~absent)

    assert reports(faults=[Outage(40, duration_s=20)])[-1]["completeness"] == pytest.approx(
        0.8, abs=0.01
    )
    signals = reports(400, without_some_phase)[-1]["signals"]
    assert [signal["completeness"] for signal in signals] == pytest.approx([1, 0.75] * 2, abs=0.01)


@pytest.mark.parametrize("kind", ["code", "both"])
def test_a_clock_jump_is_counted_once(kind):
    seen = reports(faults=[ClockJump(50, kind=kind)])
    assert [report["clock_jumps"] for report in seen] == [0] * 25 + [1] * 25
    assert seen[-1]["last_clock_jump_utc"] is not None
    assert seen[-1]["slips_per_1000"] == 0
    assert max(signal["multipath_m"] for signal in seen[-1]["signals"]) < 3


@pytest.mark.parametrize(("share", "raised"), [(1.0, True), (0.3, False)])
def test_only_a_broad_drop_in_signal_strength_is_an_alarm(share, raised):
    def jammed(step):
        rows = np.arange(len(step.rover.sat))
        drop_db = 9.0 * (rows < share * len(rows)) * (60 <= step.elapsed_s < 460)
        return replace(step.rover, cn0_dbhz=step.rover.cn0_dbhz - drop_db)

    seen = reports(500, jammed, interval_s=5.0)
    alarmed = [5 * index for index, report in enumerate(seen) if report["conditions"]]
    assert alarmed == (list(range(70, 460, 5)) if raised else [])
    assert seen[20]["cn0_drop_db"] == pytest.approx(9 * raised, abs=1)


def test_repeated_and_earlier_epochs_do_no_harm():
    monitor = StationMonitor("mole", MonitorSettings())
    epochs = [step.rover for step in Scenario(seed=1, track=None).steps(6)]
    for epoch in [*epochs, epochs[-1], *epochs]:
        report = monitor.update(epoch, NO_SOLUTION)
    assert (report["window_s"], report["completeness"], report["clock_jumps"]) == (5, 1, 0)
