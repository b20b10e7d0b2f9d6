"""`Settings` and a station's table accept the same values, and the engine runs with all of them."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import special

from surefix.config import parse
from surefix.engine.settings import RANGES, Settings
from surefix.errors import InputError
from surefix.estimation.thresholds import estimated_critical
from surefix_sim import Outlier, Scenario
from tests.support.engines import simulate

TINY, HUGE = math.ulp(0.0), sys.float_info.max
BELOW_ONE = math.nextafter(1.0, 0.0)

# The ends of what release 6700e3a accepted: first in `Settings`, then in the configuration.
ENDS = {
    "systems": ["GRECJ", "ge"],
    "excluded": [("S20", "I01"), ("g05", "G00", "E99")],
    "elevation_mask_deg": [0.0, 90.0],
    "antenna_height_m": [-1e3, 1e3, -1e50, 1e50],
    "base_antenna_height_m": [-1e3, 1e3, -1e50, 1e50],
    "max_age_s": [0.0, 86_400.0, TINY, HUGE],
    "height_aid_m": [-2e3, 1e5, -1e50, 1e50],
    "height_aid_sigma_m": [1e-4, 1e4, 1e-50, 1e50],
    "significance": [1e-12, 0.5, TINY],
    "power": [0.01, 1 - 1e-9, math.nextafter(0.001, 1.0), BELOW_ONE],
    "false_alarm_rate": [1e-15, 0.5, TINY, BELOW_ONE],
    "fix_failure_rate": [1e-15, 0.5, TINY, BELOW_ONE],
    "fix_ratio": [1.0, math.inf, HUGE],
    "integrity_risk": [1e-15, 0.5, TINY, BELOW_ONE],
    "alert_limit_m": [1e-4, 1e7, TINY, HUGE],
    "band_correlation": [0.0, 0.99],
}
ACCEPTED = [
    *({name: value} for name, values in ENDS.items() for value in values),
    {"significance": TINY, "power": 2 * TINY},
    {"significance": math.nextafter(BELOW_ONE, 0.0), "power": BELOW_ONE},
    *(
        {"height_aid_m": height_m, "height_aid_sigma_m": sigma_m}
        for height_m in (40.0, 1e50)
        for sigma_m in (1e-50, 1e50)
    ),
]
REFUSED = {
    "mode": ["fast"],
    "motion": ["still"],
    "dynamics": ["raft"],
    "weighting": ["best"],
    "systems": ["", "GX"],
    "excluded": [("G5",), ("G05", "X01")],
    "elevation_mask_deg": [-0.1, 90.1, math.nan],
    "antenna_height_m": [math.inf, math.nan],
    "base_antenna_height_m": [-math.inf],
    "max_age_s": [-TINY, math.inf],
    "height_aid_m": [HUGE],
    "height_aid_sigma_m": [0.0, HUGE],
    "significance": [0.0, 0.8, 1.0],
    "power": [0.001, 1.0],
    "false_alarm_rate": [0.0, 1.0],
    "fix_failure_rate": [0.0, 1.0],
    "fix_ratio": [0.99, math.nan],
    "integrity_risk": [0.0, 1.0],
    "alert_limit_m": [0.0, math.inf],
    "band_correlation": [-0.01, 1.0],
    "antenna_separation_m": [(2.0, 0.0), (0.05, 0.01), (2.0, 3.0), (2.0,)],
    "heading_offset_deg": [361.0, math.nan],
    "pitch_offset_deg": [-61.0],
    "heading_limit_deg": [0.0, 46.0],
    "lever_arm_m": [(1.0, 2.0), (0.0, 0.0, 1001.0)],
    "max_roll_deg": [-1.0, 91.0],
    "ssr_reference": ["nowhere"],
}


def configured(values):
    lines = ["[[stations]]", 'id = "a"', 'rover = "tcp://receiver.example:4001"']
    for name, value in values.items():
        lines.append(f"{name} = {value if isinstance(value, float) else json.dumps(value)}")
    return parse("\n".join(lines), Path()).stations[0].settings()


@pytest.mark.parametrize("values", ACCEPTED, ids=str)
def test_both_accept_what_either_did(values):
    assert configured(values) == Settings(mode="spp", **values)


@pytest.mark.parametrize("name", RANGES)
def test_both_refuse_the_same_and_name_the_setting(name):
    for value in REFUSED[name]:
        with pytest.raises(InputError, match=name):
            Settings(**{name: value})
        with pytest.raises(InputError, match=name):
            configured({name: value})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("values", ACCEPTED, ids=str)
def test_the_engine_runs_at_the_ends(values):
    run = simulate(Scenario(systems="GE", faults=[Outlier(3, sat=0)]), 5, **values)
    records = json.loads(json.dumps(run.records, allow_nan=False, default=list))
    assert len(records) == 5 and all(each["sigma_m"] for each in records[-1]["channels"])
    if not any("height" in name or "mask" in name for name in values):
        assert "none" not in run.fixes and run.horizontal_m.max() < 5


@pytest.mark.parametrize("freedom", [1, 30, 3000])
@pytest.mark.parametrize("rate", [1e-16, 1e-40, 1e-100])
def test_a_model_error_keeps_its_false_alarm_rate_however_small(rate, freedom):
    critical = estimated_critical(rate, freedom, 50)
    assert special.fdtrc(freedom, 50, critical / freedom) / rate == pytest.approx(1.0)


def test_settings_import_nothing_heavy():
    code = "import sys, surefix.engine.settings; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "numba", "pydantic"} & set(loaded)
