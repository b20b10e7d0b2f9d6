import numpy as np
import pytest

from surefix.engine.engine import Engine
from surefix.engine.settings import Settings
from surefix.gnss.orbits.navigation import Navigation
from surefix_sim.scenario import Scenario


@pytest.mark.parametrize(
    ("tracked", "ephemerides", "settings", "cause"),
    [
        (3, True, {}, "are tracked"),
        (0, True, {}, "are tracked"),
        (99, False, {}, "have a healthy ephemeris"),
        (99, True, {"systems": "E"}, "are of the chosen systems"),
        (99, True, {"elevation_mask_deg": 75.0}, "have usable signals above the elevation mask"),
    ],
)
def test_the_record_names_the_step_that_leaves_too_few(tracked, ephemerides, settings, cause):
    step, navigation = next(iter(Scenario(systems="G").steps(1))), Navigation()
    for event in step.navigation if ephemerides else ():
        navigation.add(event)
    rover = step.rover.take(np.isin(step.rover.sat, np.unique(step.rover.sat)[:tracked]))
    record = Engine(Settings(mode="spp", **settings), navigation).process(rover, None)
    assert record["position"] is None and f"too few satellites {cause}" in str(record["integrity"])
