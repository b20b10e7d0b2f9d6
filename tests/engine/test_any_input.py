"""Whatever an epoch holds, the engine gives a well-formed record, and recovers afterwards."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.messages import SolutionRecord
from surefix_sim import HarbourTrack, Scenario
from tests.support.engines import simulate

RECORD = TypeAdapter(SolutionRecord)


def damaged(epoch, rng):
    count = len(epoch.sat)
    some = rng.random(count) < rng.choice([0.03, 0.3, 1.0])
    wild = rng.normal(size=count) * 10.0 ** rng.integers(-1, 10) * some
    name = rng.choice(["code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"])
    match rng.integers(7):
        case 0:
            return epoch.take(some)
        case 1:
            return epoch.take(np.isin(epoch.sat, rng.choice(epoch.sat, rng.integers(8))))
        case 2:
            return replace(epoch, **{name: getattr(epoch, name) + wild})
        case 3:
            return replace(
                epoch, **{name: np.where(some, rng.choice([np.nan, 0]), getattr(epoch, name))}
            )
        case 4:
            return replace(epoch, arc=epoch.arc + some, half_cycle=some & (rng.random() < 0.5))
        case 5:
            return replace(epoch, time=epoch.time + float(rng.choice([-1, -5, 1e-3, 0.3, 700])))
    return epoch


@settings(max_examples=10)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["rtk", "rtk", "dgnss", "spp", "ppp"]),
    st.sampled_from(["kinematic", "static", "constant-velocity", "constant-acceleration"]),
)
def test_damaged_epochs_never_break_it(seed, mode, motion):
    rng = np.random.default_rng(seed)

    def meddle(engine, step):
        if step.elapsed_s < 16:
            return damaged(step.rover, rng), damaged(step.base, rng) if seed % 2 else step.base
        return None

    track = None if motion == "static" else HarbourTrack()
    scenario = Scenario(seed=seed, systems="GRE", track=track, precise=mode == "ppp")
    run = simulate(scenario, 26, meddle, mode=mode, motion=motion)
    for record in run.records:
        RECORD.validate_json(json.dumps(record, allow_nan=False, default=list))
        assert (
            record["fix"] == "none" or np.linalg.eigvalsh(record["precision"]["cov_enu_m2"])[0] > 0
        )
    last = replace(run, records=run.records[-1:], truths_m=run.truths_m[-1:])
    assert last.misleading == 0


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"mode": "fast"}, "mode must be one of"),
        ({"significance": 0.0}, "significance must be greater than 0"),
        ({"alert_limit_m": float("nan")}, "alert_limit_m must be finite"),
        ({"systems": "GX"}, "letters of GRECJ"),
        ({"excluded": ("5",)}, "such as G05"),
    ],
)
def test_wrong_settings_are_named(wrong, words):
    with pytest.raises(InputError, match=words):
        Settings(**wrong)
