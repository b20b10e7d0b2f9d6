"""The spoofer that one antenna cannot see."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import surefix
from surefix.integrity.continuity import transmitter
from surefix_sim import MovedAntenna, Outage, Spoofing
from tests.support.engines import simulate
from tests.support.needs import shared_path
from tests.support.vessel import attitudes, sail, spoofed, vessel

PULL = Spoofing(15, enu_m_s=(0.05, 0.0, 0.0))


@pytest.mark.parametrize(("name", "safe"), [("control", 1.0), ("spoofed", 0.0)])
def test_hanoi(name, safe):
    first, second, nav = (
        shared_path(f"data/hanoi/{name}{end}.gz") for end in ("-1.obs", "-2.obs", ".nav")
    )
    settings = surefix.Settings(mode="spp", antenna_separation_m=(2.5, 1.0), alert_limit_m=200)
    solved = surefix.solve(first, second_antenna=second, nav=nav, settings=settings)
    records = list(islice(solved, 100))
    states = [record["integrity"]["state"] for record in records]
    assert states.count("safe") / len(states) == pytest.approx(safe, abs=0.04)
    assert np.isfinite(attitudes(records, "heading_deg")).mean() == pytest.approx(safe, abs=0.1)


def test_a_slow_pull_on_all_signals_is_caught_at_once():
    scenario = vessel(faults=[PULL])
    assert not simulate(scenario, 40, mode="spp").noticed("spoofing")
    records, _ = sail(scenario, 40)
    assert spoofed(records) == list(range(15, 40))
    assert {record["integrity"]["state"] for record in records[15:]} == {"unsafe"}
    assert np.isnan(attitudes(records, "heading_deg")[15:]).all()


def test_so_is_one_on_a_single_system():
    records, _ = sail(vessel(systems="GEC", faults=[replace(PULL, systems="C")]), 20)
    assert spoofed(records) == list(range(15, 20))


def test_losing_the_second_antenna_ends_no_hold_and_real_signals_do():
    faults = [Spoofing(10, duration_s=15), Outage(15, 15, receiver="second")]
    records, _ = sail(vessel(faults=faults), 50)
    assert spoofed(records)[:20] == list(range(10, 30))
    assert records[-1]["integrity"]["state"] == "safe"
    assert records[-1]["attitude"]["heading_deg"] is not None


def test_a_wrong_separation_is_spoofing_and_a_right_one_is_not():
    scenario = vessel(faults=[MovedAntenna(12, (0.5, 0.0, 0.0), receiver="second")])
    records, _ = sail(scenario, 25, antenna_separation_m=(4.0, 0.01))
    assert 12 <= spoofed(records)[0] <= 14
    assert "m apart, and not 4 m" in records[-1]["integrity"]["reason"]
    assert not spoofed(sail(scenario, 25, antenna_separation_m=(4.0, 0.3))[0])


def test_a_vector_of_no_length_is_spoofing_where_the_phases_alone_cannot_tell(monkeypatch):
    monkeypatch.setattr(transmitter, "log_likelihood_ratios", lambda *_: np.zeros(1))
    records, _ = sail(vessel(faults=[replace(PULL, at_s=0)]), 15)
    assert "from one direction" in records[-1]["integrity"]["reason"]


def test_real_signals_keep_within_markovs_bound(monkeypatch):
    found, original = [], transmitter.log_likelihood_ratios

    def note(*arguments):
        found.append(original(*arguments))
        return found[-1]

    monkeypatch.setattr(transmitter, "log_likelihood_ratios", note)
    sail(vessel(second_antenna_m=(0.5, 0, 0), bands=1), 150)
    assert np.mean(np.array(found) > math.log(100)) <= 0.01
