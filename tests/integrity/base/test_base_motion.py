"""A base that moves, and sound ones that must not seem to."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import SAT_LIMIT, system_of
from surefix.gnss.signals import LIGHT_M_S
from surefix.integrity.base.motion import Motion
from surefix.measurement.range_model import RangeModel, Site
from tests.support.engines import recorded

EAST, UP = np.array([1.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0])


class RealBase:
    """A recorded base's first epochs, to be edited and watched."""

    def __init__(self, case, count=12):
        recording, marker_m, _ = recorded(case)
        self.model = RangeModel(recording.navigation)
        self.site_m = np.array(marker_m or recording.base.arp_ecef_m)
        distinct = {step.base.time: step.base for step in islice(recording.steps(), 20, 50)}
        self.epochs = list(distinct.values())[:count]
        self.random = np.random.default_rng(1)

    def sky(self, epoch):
        selection = self.model.select(epoch.time, epoch.sat)
        return self.model.reduce(epoch, selection, Site(self.site_m), ionosphere=False, tides=False)

    def lengthen(self, at, by_satellite_m):
        epoch, by_key_m = self.epochs[at], np.zeros(SAT_LIMIT)
        by_key_m[self.sky(epoch).sats] = by_satellite_m
        self.epochs[at] = replace(
            epoch,
            code_m=epoch.code_m + by_key_m[epoch.sat],
            phase_cycles=epoch.phase_cycles + by_key_m[epoch.sat] * epoch.carrier_hz / LIGHT_M_S,
        )

    def move(self, enu_m, start, end=None):
        for at in range(start, end or len(self.epochs)):
            self.lengthen(
                at, -self.sky(self.epochs[at]).direction @ (enu_m @ enu_axes(self.site_m))
            )

    def slip(self, start, *, whole=True, flagged=True, share=1.0):
        cycles = self.random.uniform(-50, 50, (SAT_LIMIT, 10))
        cycles = (cycles.round() if whole else cycles) * (
            self.random.random((SAT_LIMIT, 1)) < share
        )
        self.epochs[start:] = [
            replace(
                e, arc=e.arc + flagged, phase_cycles=e.phase_cycles + cycles[e.sat, e.signal // 100]
            )
            for e in self.epochs[start:]
        ]

    def moves_m(self):
        """After each epoch, how far the watch takes the base to be from where it was."""
        motion, sizes_m = Motion(self.model, 1e-6), []
        for epoch in self.epochs:
            motion.add(epoch, self.site_m, 3.0)
            sizes_m.append(motion.moved.size_m if motion.moved else 0.0)
        return sizes_m


@pytest.mark.parametrize(
    ("case", "size_m", "lock", "within_m"),
    [
        ("nagoya-rtk", 0.1, "kept", 0.01),
        ("nagoya-rtk", 0.1, "lost", 0.01),
        ("nagoya-rtk", 5.0, "lost with the whole cycles", 0.5),
        ("stromlo-rtk", 30.0, "kept", 0.02),
        ("stromlo-rtk", 0.3, "lost", 0.02),
        ("stromlo-rtk", 0.3, "lost unflagged", 0.02),
        ("pasaia-rtk", 0.5, "kept", 0.1),
        ("pasaia-rtk", 5.0, "lost", 0.5),
        ("galway-rawx-rtk", 0.3, "kept", 0.05),
    ],
)
def test_a_move_is_seen_in_its_first_epoch(case, size_m, lock, within_m):
    base = RealBase(case, 8)
    base.move(size_m * EAST, 4)
    if lock != "kept":
        base.slip(4, whole="whole" not in lock, flagged="unflagged" not in lock)
    assert base.moves_m() == pytest.approx([0] * 4 + [size_m] * 4, abs=within_m)


def test_a_base_without_phases_shows_metres():
    base = RealBase("nagoya-rtk", 6)
    base.move(5 * EAST, 3)
    base.epochs = [replace(e, phase_cycles=e.phase_cycles * np.nan) for e in base.epochs]
    assert base.moves_m() == pytest.approx([0, 0, 0, 5, 5, 5], abs=0.5)


def test_a_base_that_comes_back_is_at_rest_again():
    base = RealBase("nagoya-rtk", 9)
    base.move(0.5 * UP, 3, 6)
    assert np.flatnonzero(base.moves_m()).tolist() == [3, 4, 5]


def test_a_creep_too_slow_for_one_epoch_adds_up():
    base = RealBase("nagoya-rtk", 16)
    for at in range(2, 16):
        base.move(0.008 * EAST, at)
    sizes_m = base.moves_m()
    assert not any(sizes_m[:4])
    assert all(sizes_m[-3:])


def test_a_move_counts_once_when_the_systems_come_in_turn():
    base = RealBase("stromlo-rtk")
    base.move(2 * EAST, 6)
    base.epochs = [e.take(system_of(e.sat) == at % 3) for at, e in enumerate(base.epochs)]
    assert base.moves_m() == pytest.approx([0] * 6 + [2] * 6, abs=0.1)


def test_a_move_is_seen_when_the_satellites_return_one_by_one():
    base = RealBase("nagoya-rtk", 9)
    base.move(5 * EAST, 3)
    base.slip(3)
    for at, count in ((3, 1), (4, 3), (5, 4)):
        epoch = base.epochs[at]
        base.epochs[at] = epoch.take(np.isin(epoch.sat, np.unique(epoch.sat)[:count]))
    assert base.moves_m()[6:] == pytest.approx([5] * 3, abs=0.1)


def _lose_lock(base):
    base.slip(4)
    base.slip(6, whole=False)


def _slip_unflagged(base):
    base.slip(4, flagged=False, share=0.2)
    base.slip(6, flagged=False)


def _step_the_code_alone(base):
    base.epochs[4:] = [replace(e, code_m=e.code_m + LIGHT_M_S / 1000) for e in base.epochs[4:]]


def _round_the_time_tag(base):
    for at in (4, 5):
        base.lengthen(at, 3e-4 * base.sky(base.epochs[at]).sat_rate_m_s)


def _spoil_a_satellite(base):
    for at in range(4, 8):
        elevation_rad = base.sky(base.epochs[at]).elevation_rad
        base.lengthen(at, 20.0 * at * (elevation_rad == elevation_rad.max()))


def _leave_a_gap(base):
    del base.epochs[2:-2]


@pytest.mark.parametrize("systems", [(0,), range(5)], ids=["gps", "all"])
@pytest.mark.parametrize("case", ["stromlo-rtk", "pasaia-rtk", "galway-rawx-rtk"])
@pytest.mark.parametrize(
    "trouble",
    [
        _lose_lock,
        _slip_unflagged,
        _step_the_code_alone,
        _round_the_time_tag,
        _spoil_a_satellite,
        _leave_a_gap,
    ],
)
def test_other_troubles_are_no_move(trouble, case, systems):
    base = RealBase(case)
    trouble(base)
    base.epochs = [e.take(np.isin(system_of(e.sat), systems)) for e in base.epochs]
    assert not any(base.moves_m())
