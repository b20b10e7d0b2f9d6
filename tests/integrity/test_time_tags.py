"""Time tags that are off the measurements by a fraction of a millisecond."""

from dataclasses import replace

import numpy as np
import pytest

from surefix_sim import Scenario
from tests.support.engines import simulate

ONE_BAND = Scenario(systems="GE", bands=1)


def mistagged(receiver, error_s, from_epoch=0):
    epochs = iter(range(10**6))

    def meddle(_, step):
        pair = {"rover": step.rover, "base": step.base}
        if next(epochs) >= from_epoch:
            pair[receiver] = replace(pair[receiver], time=pair[receiver].time + error_s)
        return pair["rover"], pair["base"]

    return meddle


@pytest.mark.parametrize(("receiver", "error_s"), [("rover", 4e-4), ("base", -1.5e-4)])
def test_a_constant_error_costs_neither_the_fix_nor_its_accuracy(receiver, error_s):
    run = simulate(Scenario(systems="GE"), 20, mistagged(receiver, error_s))
    assert set(run.fixes[10:]) == {"fixed"}
    assert run.horizontal_m[10:].max() < 0.02
    assert run.misleading == 0


@pytest.mark.parametrize("error_s", [1e-4, 2.5e-4, -5e-4])
def test_one_band_would_rather_stay_float_than_fix_wrongly(error_s):
    run = simulate(ONE_BAND, 25, mistagged("base", error_s))
    assert not np.any(run.horizontal_m[np.array(run.fixes) == "fixed"] > 0.1)
    assert run.misleading == 0


@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_after_a_step_the_error_is_estimated_anew(receiver):
    run = simulate(Scenario(systems="GE"), 30, mistagged(receiver, 3e-4, from_epoch=20))
    assert [at for at, *_ in run.found("time_tag")] == [20]
    assert set(run.fixes[5:]) == {"fixed"}
    assert run.horizontal_m[5:].max() < 0.02
    assert not run.found("slip", "wrong_fix")
