import gc
import weakref

import numpy as np
import pytest

from surefix import kept as keeping
from surefix.kept import kept
from surefix.messages import to_json
from surefix_sim import HarbourTrack, Outage, Outlier, Scenario, Slip
from tests.support.engines import simulate

EVENTFUL = Scenario(
    track=HarbourTrack(),
    precise=True,
    interval_s=20.0,
    faults=(Outlier(100), Slip(160, sat=1), Outage(200, 40, sat=2), Outage(300, 100, sat=3)),
)


def test_a_result_is_kept_for_its_owner_until_an_argument_changes():
    calls = []

    @kept
    def total(owner, parts, scale):
        calls.append(scale)
        return owner.sum() + scale * sum(part.sum() for part in parts)

    first, second, part = np.ones(2), np.ones(3), np.ones(4)
    assert [total(owner, (part.copy(),), 1) for owner in (first, second, first)] == [6, 7, 6]
    assert len(calls) == 2
    part[0] = 2
    assert (total(first, (part,), 1), total(first, (part,), 2)) == (7, 12)


def test_an_array_that_is_not_contiguous_is_compared_too():
    total, owner, table = kept(lambda _, values: values.sum()), np.ones(1), np.ones((3, 3))
    assert total(owner, table[:, 0]) == 3
    table[2, 0] = 2
    assert total(owner, table[:, 0]) == 4


def test_a_result_goes_with_its_owner():
    owner = np.ones(2)
    doubled = kept(lambda values: 2 * values)
    result = weakref.ref(doubled(owner))
    assert result() is not None
    del owner
    assert result() is None


@pytest.mark.parametrize("mode", ["rtk", "ppp", "spp"])
def test_keeping_changes_no_digit_of_a_record(mode, monkeypatch):
    """It would if a kept function read more than its arguments, or its result were written to."""
    with_keeping = to_json(simulate(EVENTFUL, 500, mode=mode).records)
    monkeypatch.setattr(keeping, "_values", lambda _: object())
    assert to_json(simulate(EVENTFUL, 500, mode=mode).records) == with_keeping


def test_nothing_that_was_kept_outlives_its_engine(monkeypatch):
    """It would if a result referred to its owner."""
    watches, reference = [], weakref.ref

    def noted(*arguments):
        watches.append(reference(*arguments))
        return watches[-1]

    monkeypatch.setattr(keeping, "ref", noted)
    simulate(EVENTFUL, 500, mode="rtk")
    gc.collect()
    assert len(watches) > 100 and not any(watch() is not None for watch in watches)
