"""GLONASS integers, whatever lies between the two receivers' code and phase."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss import keys
from surefix.gnss.signals import LIGHT_M_S
from surefix_sim import Outage, Scenario, Slip
from tests.support.engines import simulate


def delayed(delay_m):
    """The rover's GLONASS phases are late by `delay_m(satellites)`."""

    def meddle(_, step):
        rover = step.rover
        cycles = delay_m(rover.sat) * rover.carrier_hz / LIGHT_M_S
        cycles = np.where(keys.system_of(rover.sat) == keys.GLONASS, cycles, 0.0)
        return replace(rover, phase_cycles=rover.phase_cycles + cycles), step.base

    return meddle


def all_fixed(record):
    return record["ambiguities"]["fixed"] == record["ambiguities"]["total"] > 0


@pytest.mark.parametrize("delay_m", [0.0, 85.0, -60.0])
def test_integers_are_resolved_between_like_and_unlike_receivers(delay_m):
    run = simulate(Scenario(systems="GR"), 40, delayed(lambda _: delay_m))
    assert all(map(all_fixed, run.records[20:]))
    assert run.horizontal_m[20:].max() < 0.02
    assert run.misleading == 0


@pytest.mark.parametrize("bands", [1, 2])
def test_they_outlive_every_satellite_that_could_be_the_datum(bands):
    scenario = Scenario(systems="GR", bands=bands)
    seen = simulate(scenario, 1).records[0]["satellites"]
    names = [each["sat"] for each in seen if each["sat"][0] == "R"]
    faults = [Outage(40 + 4 * at, 2.0, name) for at, name in enumerate(names)]
    faults += [Slip(42 + 4 * at, name, 5000.0, flagged=True) for at, name in enumerate(names)]
    run = simulate(replace(scenario, faults=faults), 60 + 4 * len(names), delayed(lambda _: 85.0))
    assert all(map(all_fixed, run.records[-5:]))
    fixed = np.array(run.fixes) == "fixed"
    assert fixed[40:].mean() > 0.9
    assert run.horizontal_m[fixed].max() < 0.03


def test_biases_that_follow_no_rule_cost_the_other_systems_nothing():
    biases_m = np.random.default_rng(3).uniform(-0.1, 0.1, keys.SAT_LIMIT)
    run = simulate(Scenario(systems="GRE"), 40, delayed(biases_m.take))
    assert set(run.fixes[3:]) == {"fixed"}
    assert not run.found("wrong_fix")
    assert not any(map(all_fixed, run.records))
    assert run.horizontal_m[3:].max() < 0.02
