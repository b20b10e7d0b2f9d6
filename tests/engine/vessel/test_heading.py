"""Heading from two antennas, on real recordings and on a simulated vessel."""

import csv
import io
import json
import subprocess
from itertools import islice

import numpy as np
import pytest

import surefix
from surefix.formats.solution_files import write_records
from surefix.gnss.frames import enu_axes
from surefix_sim import ClockJump, HarbourTrack, Noise, Outage, Slip
from tests.support.needs import SUREFIX, shared_path
from tests.support.vessel import (
    attitudes,
    heading_errors_deg,
    sail,
    spoofed,
    true_headings_deg,
    vessel,
)

NAGOYA_DEG = 193.028  # from the surveyed coordinates of its two antennas
SLIPS = (Slip(20, sat=0, every_s=37), Slip(33, sat=2, cycles=-2, receiver="second", every_s=29))


def test_nagoya_from_the_command_line():
    data = shared_path("data/nagoya")
    options = ["--second-antenna", data / "rover.obs.gz", "--antenna-separation", "0.99", "0.01"]
    command = [SUREFIX, "solve", data / "base.obs.gz", "--nav", data / "base.nav", *options]
    lines = subprocess.run([*command, "--heading-offset", "180"], check=True, capture_output=True)
    records = [json.loads(line) for line in lines.stdout.splitlines()]
    errors_deg = attitudes(records, "heading_deg") - (NAGOYA_DEG - 180)
    assert np.isfinite(errors_deg).mean() >= 0.95
    assert np.nanmax(np.abs(errors_deg)) < 0.2
    assert {record["fix"] for record in records} == {"single"}
    assert not spoofed(records)


def test_the_vector_from_kamakuras_moving_rover_is_the_rtk_one():
    data, base_m = shared_path("data/kamakura"), (-3959400.631, 3385704.533, 3667523.111)
    rover, base, nav = data / "SEPT265G.21O", data / "3034265G.21O", data / "SEPT2650.21P"
    vectors = surefix.solve(rover, second_antenna=base, nav=nav)
    track = surefix.solve(rover, base=base, nav=nav, settings=surefix.Settings(base_ecef_m=base_m))
    gaps_m = []
    for record, rtk in islice(zip(vectors, track, strict=True), 150):
        assert rtk["attitude"] is None
        if record["attitude"]["fix"] == rtk["fix"] == "fixed":
            at_m = np.array(rtk["position"]["ecef_m"])
            gaps_m.append(record["attitude"]["vector_enu_m"] - enu_axes(at_m) @ (base_m - at_m))
    assert len(gaps_m) > 140
    assert (np.abs(gaps_m).max(axis=0) < [0.01, 0.01, 0.025]).all()


@pytest.mark.parametrize(
    ("epochs", "most"), [(800, 0.98), pytest.param(3600, 0.97, marks=pytest.mark.slow)]
)
def test_the_interval_holds_through_turns_roll_and_slips(epochs, most):
    """800 epochs give the share to 1%, and the first minutes have a cautious error bar."""
    records, truths = sail(vessel(faults=SLIPS, phase=Noise(0.002, 3.0, 0.5)), epochs)
    errors_deg = np.abs(heading_errors_deg(records, truths))
    given = np.isfinite(errors_deg)
    inside = errors_deg <= 1.96 * attitudes(records, "heading_sigma_deg")
    assert given.mean() > 0.98
    print(f"{inside[given].mean():.1%} inside")
    assert 0.93 <= inside[given].mean() <= most
    assert (errors_deg < attitudes(records, "heading_protection_deg"))[given].all()
    assert not spoofed(records)

    pitches_deg = np.degrees(np.arcsin([truth.body_axes[0, 2] for truth in truths]))
    rates_deg_min = 60 * np.diff(np.unwrap(true_headings_deg(truths), period=360), prepend=np.nan)
    assert np.nanmin(rates_deg_min) < -1000  # the hard turn is to port
    for truth, name, sigma in (
        (pitches_deg, "pitch_deg", "pitch_sigma_deg"),
        (rates_deg_min, "rate_of_turn_deg_min", "rate_of_turn_sigma_deg_min"),
    ):
        assert (
            0.6 < np.nanstd((attitudes(records, name) - truth) / attitudes(records, sigma)) < 1.15
        )


@pytest.mark.parametrize("skew_s", [0.001, -0.03])
def test_the_receivers_may_sample_at_different_instants(skew_s):
    """At 12 m/s, 30 ms would turn a heading from antennas 2 m apart athwartships by 10°."""
    scenario = vessel(
        track=HarbourTrack(speed_m_s=12.0),
        second_antenna_m=(0, 2, 0),
        faults=[ClockJump(0, skew_s, receiver="second")],
    )
    records, truths = sail(scenario, 10, heading_offset_deg=-90, antenna_separation_m=(2, 0.01))
    assert np.abs(heading_errors_deg(records, truths)[5:]).max() < 0.4


def test_there_is_no_heading_without_data_or_beyond_the_limit():
    records, _ = sail(vessel(faults=[Outage(10, 5, receiver="second")]), 25)
    assert np.isnan(attitudes(records, "heading_deg")[10:15]).all()
    assert "no data" in records[12]["attitude"]["reason"]
    assert records[12]["integrity"]["state"] == "safe"
    assert records[-1]["attitude"]["heading_deg"] == pytest.approx(90, abs=0.3)
    records, _ = sail(vessel(), 10, heading_limit_deg=0.05)
    last = records[-1]["attitude"]
    assert (last["heading_deg"], last["pitch_deg"], last["fix"]) == (None, None, "fixed")
    assert "beyond the limit" in last["reason"]


def test_a_known_separation_finds_the_integers_sooner():
    def first_headings(**settings):
        for seed in range(4):
            records, truths = sail(vessel(seed=seed, bands=1, mask_deg=15), 18, **settings)
            errors_deg = heading_errors_deg(records, truths)
            assert not (np.abs(errors_deg) > attitudes(records, "heading_protection_deg")).any()
            yield np.isnan(errors_deg).sum()

    known, free = sum(first_headings(antenna_separation_m=(4, 0.01))), sum(first_headings())
    assert known < free


def test_csv_has_a_heading_only_with_two_antennas():
    def table(records):
        write_records(records, "csv", out := io.BytesIO())
        return list(csv.DictReader(io.StringIO(out.getvalue().decode())))

    records, _ = sail(vessel(faults=[Outage(3, receiver="second")]), 4)
    rows = table(records)
    assert (float(rows[2]["heading_deg"]), rows[3]["heading_deg"]) == (pytest.approx(90, 0.01), "")
    assert "heading_deg" not in table([records[0] | {"attitude": None}])[0]
