"""A plan for a place and a span of time: one occupation at each step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Vector
from surefix.errors import InputError
from surefix.gnss.keys import SYSTEMS, system_of
from surefix.gnss.time import DAY_S, SECOND_NS, GpsTime
from surefix.survey.plan.quality import Design, Quality, assess
from surefix.survey.plan.sky import Almanac, View

MOST_STEPS = 1500
MOST_EPOCHS = 20_000
"""Of all the occupations together."""
_USUAL_STEPS = 24
_ROUND_S = 300


@dataclass(frozen=True, slots=True)
class Span:
    """What is None is chosen from the ephemerides: their own period, in about 24 steps."""

    start: GpsTime | None = None
    end: GpsTime | None = None
    step_s: float | None = None

    def times(self, almanac: Almanac, epochs: int) -> list[GpsTime]:
        first, last = almanac.span
        utc_s = (first.ns // SECOND_NS - first.leap_seconds) % _ROUND_S
        start = self.start or first + -utc_s % _ROUND_S
        usual_s = DAY_S if self.start else min(max(last - start, 3600.0), DAY_S)
        length_s = self.end - start if self.end else usual_s
        if length_s < 0:
            raise InputError(f"--end lies before the start, {start.iso_utc()}")
        step_s = self.step_s or _ROUND_S * max(math.ceil(length_s / _USUAL_STEPS / _ROUND_S), 1)
        count = int(length_s / step_s) + 1
        if count > MOST_STEPS or count * epochs > MOST_EPOCHS:
            raise InputError(
                f"{count} steps of {epochs} epochs are beyond the limit of {MOST_STEPS} steps and "
                f"{MOST_EPOCHS} epochs in all: take a longer --step, or fewer --epochs"
            )
        return [start + index * step_s for index in range(count)]


def assess_span(
    almanac: Almanac, place_m: Vector, span: Span, design: Design, epochs: int
) -> Iterator[Quality]:
    """Each occupation ends at its step. The full separability matrices are left out."""
    settings = design.settings
    systems = [SYSTEMS.index(letter) for letter in settings.systems]

    def visible(time: GpsTime) -> View:
        view = almanac.view(time, place_m)
        high = view.elevation_rad >= math.radians(settings.elevation_mask_deg)
        return view.take(high & np.isin(system_of(view.sat), systems))

    for time in span.times(almanac, epochs):
        views = [visible(time + back * design.interval_s) for back in range(1 - epochs, 1)]
        yield replace(assess(views, design, time), separability=None)
