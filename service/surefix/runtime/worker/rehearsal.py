"""A few simulated epochs through a station of each kind, so that no real epoch waits for numba.

A routine is compiled, or loaded from the cache, at its first call with each type of argument. Only
real calls give those types. A test fails if a routine that a worker imports is not reached here.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from surefix.alarms import Moment
from surefix.engine.settings import Mode, Settings
from surefix.gnss.models.antennas import Antennas, Calibration, PhaseCentre
from surefix.runtime.protocol import Arrival, Batch, Failure, Order, Plan
from surefix.runtime.worker.pipeline import Pipeline
from surefix_sim.faults import Outage, Outlier, Slip
from surefix_sim.rtcm import ReceiverStream, correction_frames
from surefix_sim.scenario import Scenario

_EPOCHS = 5
_SCENARIO = Scenario(
    systems="GR",
    interval_s=5.0,
    precise=True,
    second_antenna_m=(5.0, 0.0, 0.0),
    faults=(Outlier(10), Slip(15, sat=1), Outage(15, 5, sat=2)),
)
_ANTENNA = "REHEARSAL       NONE"
_OTHER_FRAMES = bytes.fromhex("b5620a0400000e34")  # a UBX poll


def rehearse() -> list[Failure]:
    """What failed is returned, not raised: the real stations may not need that part."""
    pipeline, failures = Pipeline(), list[Failure]()
    streams = {role: ReceiverStream(_SCENARIO, role) for role in _SCENARIO.roles}
    orders: list[Order] = list(_plans())
    for step in _SCENARIO.steps(_EPOCHS * _SCENARIO.interval_s):
        now = Moment(step.elapsed_s, step.time.utc().timestamp())
        chunks = {"ssr": _OTHER_FRAMES + correction_frames(step)}
        chunks |= {role: stream.encode(step) for role, stream in streams.items()}
        orders += [Arrival(source, data, now, step.elapsed_s) for source, data in chunks.items()]
        busy = True
        while busy:
            outcome = pipeline.run(Batch(orders, now, step.elapsed_s, closing=True))
            failures += outcome.failures
            orders, busy = [], bool(outcome.backlogs)
    return failures


def _plans() -> Iterator[Plan]:
    for mode in get_args(Mode):
        yield Plan(mode, Settings(mode=mode), "rover", "base", ("ssr",))
    centre = PhaseCentre((0.0, 0.0, 0.0), np.zeros(2))
    antennas = Antennas([Calibration(_ANTENNA, np.array([0.0, 90.0]), {(0, 1): centre})])
    settings = Settings(mode="rtk", motion="constant-velocity")
    yield Plan("vessel", settings, "rover", "base", second_antenna="second")
    for role in ("base", "second"):
        x_m, y_m, z_m = _SCENARIO.marker_m(role).tolist()
        member = Plan(role, Settings(mode="spp"), role, watched=True, network="network")
        yield replace(member, known_ecef_m=(x_m, y_m, z_m))
    x_m, y_m, z_m = _SCENARIO.marker_m().tolist()
    yield Plan(
        "reference",
        replace(settings, antenna=_ANTENNA, base_antenna=_ANTENNA),
        "rover",
        "base",
        antennas=antennas,
        watched=True,
        known_ecef_m=(x_m, y_m, z_m),
        rtcm2_station_id=0,
    )
