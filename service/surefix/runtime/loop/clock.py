"""The host's two clocks, and the steps that one takes against the other."""

import time

from surefix.alarms import Moment

STEP_S = 1.0


def now() -> Moment:
    return Moment(time.monotonic(), time.time())


def step_s(earlier: Moment, later: Moment) -> float:
    """How far the time of day has jumped between two readings."""
    return (later.unix_s - earlier.unix_s) - (later.monotonic_s - earlier.monotonic_s)
