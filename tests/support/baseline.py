"""Simulated static baselines, and the experiment of Satirapod, Wang and Rizos (2001)."""

from dataclasses import replace
from functools import cache

import numpy as np

from surefix.gnss.frames import enu_axes
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.time import GpsTime
from surefix.measurement.range_model import RangeModel
from surefix.recordings.steps import Step
from surefix.survey.baseline.options import Options
from surefix.survey.baseline.priors import Priors, Process
from surefix.survey.baseline.procedure import observe, solve_baseline
from surefix.survey.baseline.session import Observer, pair_epochs
from surefix_sim import Atmosphere, Noise, Scenario

NO_ATMOSPHERE = Priors(Process(), Process(), Process())
PAPER = Scenario(
    start=GpsTime.from_calendar(2025, 6, 3, 8),
    systems="G",
    bands=1,
    interval_s=15.0,
    baseline_enu_m=(7200.0, 5400.0, 0.0),
    phase=Noise(0.0),
    atmosphere=Atmosphere(None, 0.0, 0.0),
)


def record(scenario, duration_s):
    navigation, steps = Navigation(), []
    for step in scenario.steps(duration_s):
        for event in step.navigation:
            navigation.add(event)
        if step.rover:
            steps.append(Step(step.rover, step.base))
    return steps, (scenario.station("rover"), scenario.station("base")), RangeModel(navigation)


def survey(scenario, duration_s, **options):
    steps, stations, model = record(scenario, duration_s)
    options = Options(**options)
    return solve_baseline(pair_epochs(steps, stations, options), model, options)


def error_enu_m(result, truth_m):
    return enu_axes(truth_m) @ (result.ecef_m - truth_m)


def sigma_enu_m(result):
    return np.sqrt(result.cov_enu_m2.diagonal())


@cache
def _noiseless():
    steps, stations, model = record(PAPER, 1800)
    pairs = pair_epochs(steps, stations, Options())
    return observe(Observer(model, Options().settings), pairs, PAPER.marker_m())[0]


def paper_session(satellites, seed, slow_rms_m=0.0):
    """Half an hour of L1 over 9 km, from the highest satellites, with white noise of 1 to 3 mm.

    The slow error, three waves of 10 to 60 minutes, is on one of the five highest satellites.
    """
    data, random = _noiseless(), np.random.default_rng(seed)
    phases = np.flatnonzero(data.phase & np.isfinite(data.value_m).all(axis=0))
    phases = phases[np.argsort(-data.elevation_rad[:, data.sat_index[phases]].mean(axis=0))]
    assert len(phases) >= satellites
    value_m = data.value_m.copy()
    sigma_m = np.sqrt(2) * random.uniform(0.001, 0.003, len(phases))
    value_m[:, phases] += sigma_m * random.standard_normal((len(value_m), len(phases)))
    turns = data.time_s[:, None] / random.uniform(600, 3600, 3) + random.random(3)
    slow = np.sin(2 * np.pi * turns).sum(axis=1)
    value_m[:, phases[1 + seed % 4]] += slow_rms_m * slow / np.sqrt(np.mean(slow**2))
    kept = np.isin(data.sat_index, data.sat_index[phases[:satellites]])
    tables = {"value_m": value_m, "cn0_dbhz": data.cn0_dbhz, "arc": data.arc}
    names = "sat_index", "group", "band", "phase", "whole", "wavelength_m", "iono_factor"
    tables |= {name: getattr(data, name) for name in names}
    return replace(data, **{name: table[..., kept] for name, table in tables.items()})
