"""Figures are those of Tiberius (1998), section 5.1. The thesis lists north before east."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from surefix.cli.main import app
from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.frames import ecef_to_geodetic
from surefix.gnss.orbits.navigation import Navigation
from surefix_sim import Atmosphere, Noise, Scenario
from surefix_sim.files import write_files

YPENBURG = {
    "G17": (59.92, 45.68),
    "G19": (322.60, 13.82),
    "G21": (156.14, 20.95),
    "G22": (193.43, 62.92),
    "G23": (115.20, 37.48),
    "G31": (279.64, 21.03),
    "G28": (284.17, 55.74),
}
SKY = " ".join(
    f"--sat {sat},{azimuth},{elevation}" for sat, (azimuth, elevation) in YPENBURG.items()
)
SINGLE_POINT = f"{SKY} --mode spp --bands 1 --code-sigma 20.6"
ESBJERG = "esbjerg/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


def printed(arguments):
    result = CliRunner().invoke(app, ["plan", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def steps(arguments):
    return json.loads(printed(f"{arguments} --json"))["steps"]


def column(step, name, signal="1C", kind="code"):
    ours = (each for each in step["channels"] if (each["signal"], each["kind"]) == (signal, kind))
    values = {each["sat"]: each[name] for each in ours}
    return [values[sat] for sat in YPENBURG if sat in values]


def table(values, last_digit):
    return pytest.approx(values, rel=0.005, abs=last_digit)


def test_single_point_tables_1_1_to_1_4():
    [step] = steps(SINGLE_POINT)
    assert [*step["sigma_enu_m"], step["sigma_clock_m"]] == table([15.0, 17.5, 34.3, 21.2], 0.1)
    assert step["dop"]["pdop"] == table(2.0, 0.05)
    assert step["sigma_known_clock_enu_m"] == table([14.7, 17.5, 12.8], 0.1)
    assert column(step, "mdb_m") == table([145.7, 149.2, 172.9, 123.4, 109.3, 120.6, 119.1], 0.1)
    assert column(step, "bnr") == table([5.1, 5.3, 6.6, 3.7, 2.7, 3.5, 3.4], 0.1)
    assert column(step, "bnr_horizontal") == table([4.8, 3.6, 5.9, 2.1, 2.6, 2.9, 2.4], 0.1)
    assert column(step, "bnr_vertical") == table([1.3, 3.0, 4.1, 3.0, 0.4, 1.3, 2.9], 0.1)
    assert np.hypot(*column(step, "shift_enu_m")[0][:2]) == table(93.7, 0.1)
    index = [each["sat"] for each in step["channels"]].index
    pairs = ("G19", "G31"), ("G22", "G28"), ("G17", "G23")
    assert [step["separability"][index(a)][index(b)] for a, b in pairs] == table(
        [0.752, 0.689, 0.571], 0.001
    )


def test_fewer_satellites_table_1_3():
    [six], [five], [four], [three] = (
        steps(f"{SINGLE_POINT} --exclude {sats}")
        for sats in ("G21", "G21,G31", "G21,G31,G17", "G21,G31,G17,G19")
    )
    assert column(six, "mdb_m") == table([162.9, 149.8, 128.0, 189.0, 138.4, 138.0], 0.1)
    assert column(five, "mdb_m") == table([376.9, 478.3, 138.2, 205.7, 140.5], 0.1)
    assert column(five, "squared_correlation") == pytest.approx([1.0] * 5)
    assert column(four, "mdb_m") == column(four, "rival") == [None] * 4
    assert not three["solved"] and three["sigma_enu_m"] is None


def test_relative_code_tables_1_7_to_1_13():
    relative = f"{SKY} --mode dgnss --code-sigma 0.3"
    [one], [two] = steps(f"{relative} --bands 1"), steps(relative)
    assert one["sigma_enu_m"] == table([0.31, 0.36, 0.71], 0.01)
    assert column(one, "mdb_m") == table([3.00, 3.07, 3.56, 2.54, 2.25, 2.48, 2.45], 0.01)
    assert column(two, "mdb_m", "2W") == table([2.27, 2.28, 2.36, 2.15, 2.05, 2.13, 2.12], 0.01)
    assert column(two, "bnr") == table([2.7, 2.8, 3.1, 2.2, 1.7, 2.1, 2.1], 0.1)
    [adapted] = steps(f"{relative} --exclude G21:2,G22:2,G23:2")
    assert column(adapted, "mdb_m") == table([2.36, 2.56, 3.24, 2.24, 2.13, 2.18, 2.28], 0.01)
    assert adapted["sigma_enu_m"] == table([0.24, 0.32, 0.58], 0.01)


@pytest.mark.parametrize(
    ("motion", "fixed_m"), [("kinematic", [0.003, 0.004, 0.007]), ("static", [0.002, 0.002, 0.004])]
)
def test_code_and_phase_table_1_18(motion, fixed_m):
    occupation = f"--bands 1 --epochs 3 --interval 10 --motion {motion}"
    [step] = steps(f"{SKY} {occupation} --code-sigma 0.3 --phase-sigma 0.003")
    assert step["adop_cycles"] == table(0.15, 0.005)
    assert 0.95 < step["success_rate"] < 0.999
    assert step["sigma_float_enu_m"] == pytest.approx([0.178, 0.206, 0.404], rel=0.02)
    assert step["sigma_enu_m"] == table(fixed_m, 0.0005)
    assert column(step, "mdb_m") == table([1.894] * 7, 0.001)


def test_the_tables_are_printed_and_put_on_a_page(tmp_path):
    text = printed(f"{SINGLE_POINT} --report {tmp_path / 'plan.html'}")
    rows = [line.split() for line in text.splitlines()]
    assert ["G21", "1C", "code", "156", "21", "172.9", "6.6", "5.9", "4.1"] in [r[:9] for r in rows]
    page = (tmp_path / "plan.html").read_text()
    assert "<td>172.9</td>" in page and page.count("<img") == 2


@pytest.mark.parametrize("mode", ["dgnss", "rtk"])
def test_a_plan_promises_what_the_engine_then_states(tmp_path, mode):
    calm = Atmosphere(None, 0, 0)
    scenario = Scenario(
        systems="GE", baseline_enu_m=(3000, 0, 0), code=Noise(0), phase=Noise(0), atmosphere=calm
    )
    write_files(scenario, 1, tmp_path)
    step, navigation = next(scenario.steps()), Navigation()
    for event in step.navigation:
        navigation.add(event)
    engine = Engine(Settings(mode=mode, weighting="sine"), navigation)
    engine.describe_base(scenario.station("base"))
    record = engine.process(step.rover, step.base)
    lat, lon, height_m = ecef_to_geodetic(scenario.marker_m())
    where = (
        f"--place {np.degrees(lat)} {np.degrees(lon)} {height_m} --baseline-km 3 --antennas unknown"
    )
    when = f"--start {record['time_utc']} --end {record['time_utc']}"
    [plan] = steps(
        f"--nav {tmp_path / 'rover.rtcm3'} {where} {when} --mode {mode} --weighting sine"
    )
    stated_m = np.sqrt(np.diagonal(record["precision"]["cov_enu_m2"]))
    assert plan["sigma_enu_m"] == pytest.approx(stated_m.tolist(), rel=0.02)
    assert len(plan["channels"]) == len(record["channels"])


def test_a_navigation_file_serves_the_days_after_it(data, tmp_path):
    """GPS satellites come back to the same places 3 min 56 s earlier each day."""
    common = f"--nav {data / ESBJERG} --place 55.49 8.45 50 --systems G --step 7200"
    today = steps(f"{common} --start 2020-06-25T06:00:00 --end 2020-06-25T12:00:00")
    page = tmp_path / "plan.html"
    later = steps(f"{common} --start 2020-06-28T05:48:12 --end 2020-06-28T11:48:12 --report {page}")
    assert len(today) == 4 and page.read_text().count("<img") == 6
    for first, second in zip(today, later, strict=True):
        before, after = (
            {c["sat"]: c["elevation_deg"] for c in s["channels"]} for s in (first, second)
        )
        both = before.keys() & after.keys()
        assert len(both) >= 7 and np.median([abs(before[sat] - after[sat]) for sat in both]) < 0.3


def test_ppp_converges():
    [early], [late] = (steps(f"{SKY} --mode ppp --interval 30 --epochs {n}") for n in (1, 20))
    assert late["sigma_enu_m"][2] < 0.8 * early["sigma_enu_m"][2] and late["adop_cycles"] is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "either each satellite"),
        ("--sat G1,2", "not of the form"),
        ("--sat G01,0,91", "elevation from 0 to 90"),
        ("--sat G01,0,10 --sat G01,5,20", "twice"),
        (f"{SKY} --exclude 21", "not a satellite"),
        (f"{SKY} --code-sigma nan", "--code-sigma must be"),
        (f"{SKY} --noise-profile absent.json", "cannot read"),
        ("--nav NAV", "needs the place"),
        ("--nav NAV --place 95 0 0", "latitude"),
        ("--nav NAV --place 55 8 0 --report NAV", "overwrite"),
        ("--nav NAV --place 55 8 0 --start 2026-01-01", "more than 14 days"),
        ("--nav NAV --place 55 8 0 --step 1 --start 2025-06-03", "beyond the limit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, arguments, cause):
    write_files(Scenario(systems="G"), 1, tmp_path)
    with pytest.raises(InputError, match=cause):
        printed(arguments.replace("NAV", str(tmp_path / "base.rtcm3")))
