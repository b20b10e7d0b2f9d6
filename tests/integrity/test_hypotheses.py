"""The hypotheses' columns, which are taken from one table, against the signatures written out."""

from dataclasses import replace

import numpy as np
import pytest

from surefix.gnss.keys import system_of
from surefix.gnss.orbits.navigation import Navigation
from surefix.integrity.faults import FAULTS
from surefix.integrity.hypotheses import FIRST, Hypotheses
from surefix.measurement.differencing import measure
from surefix.measurement.range_model import RangeModel, Site
from surefix_sim import Scenario


@pytest.fixture(scope="module")
def measurements():
    scenario, navigation = Scenario(systems="GE"), Navigation()
    step = next(iter(scenario.steps(1)))
    for event in step.navigation:
        navigation.add(event)
    model, site = RangeModel(navigation), Site(scenario.marker_m())
    selection = model.select(step.time, step.rover.sat)
    sky = model.reduce(step.rover, selection, site, ionosphere=False, tides=False)
    usable = np.arange(len(sky.sats)) != 1
    return measure(sky, None, site.marker_m, np.eye(3), usable, with_phase=True)


def signatures(hypotheses, name):
    """(hypotheses, patterns, rows)."""
    direct = hypotheses.columns.transposed(np.arange(hypotheses.columns.width))
    every = np.vstack(
        [direct, hypotheses.combinations @ direct[: hypotheses.combinations.shape[1]]]
    )
    chosen = [h for h, at in enumerate(hypotheses.fault) if h >= FIRST and FAULTS[at].name == name]
    return [every[hypotheses.members.of_one(h)] for h in chosen]


@pytest.mark.parametrize("aided", [False, True])
def test_the_patterns_follow_the_sky_while_their_layout_is_kept(measurements, aided):
    first = Hypotheses.of(measurements, aided)
    faster = replace(measurements.sky, sat_rate_m_s=2 * measurements.sky.sat_rate_m_s)
    hypotheses = Hypotheses.of(replace(measurements, sky=faster), aided)
    assert hypotheses.members is first.members

    def check(name, expected):
        found = signatures(hypotheses, name)[-len(expected) :]
        np.testing.assert_equal(found, np.pad(expected, ((0, 0), (0, 0), (0, int(aided)))))

    index, system = measurements.sat_index, system_of(measurements.sat)
    lines, rates = measurements.lines_enu[index].T, faster.sat_rate_m_s[index]
    upper = measurements.wavelength_m < 0.21
    check("satellite", [[1.0 * (index == each)] for each in np.unique(index)])
    check("time_tag", [[rates]])
    check("system_time", [[rates * (system == each)] for each in np.unique(system)])
    check("system", [lines * (system == each) for each in np.unique(system)])
    assert np.array_equal(signatures(hypotheses, "band")[0][:, : len(index)], lines * upper)
    heights = [each.nonzero()[1].tolist() for each in signatures(hypotheses, "height")]
    assert heights == [[len(index)]] * aided
