"""The step in position against Doppler, against phase, and against what the platform can do."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.thresholds import estimated_critical
from surefix.frozen import frozen
from surefix.integrity.continuity.platform import FASTEST_M_S, PLATFORMS, SHOCK_M
from surefix.measurement.doppler import Velocity
from surefix.measurement.motion_fit import Fitted
from surefix.measurement.steps import Step

# A false alarm here stops the station until an operator comes, so it is made this much rarer than
# the others: by default once in thirty years at 1 Hz.
_RARER = 1e-3
_NOISE_FREEDOM = 50  # the variances are estimates too, of about so many samples
_LEARNED_FREEDOM = 4  # what the epochs before count for, among reflections
_NOMINAL_MISFIT = 9.0  # three times the a-priori sigma
_SURE = 3.0  # sigmas of a velocity that add to the platform's reach


@frozen
class Bounded:
    """A vector whose error lies within the sum of a ball and an ellipsoid."""

    ecef: Vector
    radius: float = 0.0
    roots: tuple[Matrix, ...] = ()
    """The errors that are independent of each other, each at its critical value."""

    def less(self, other: "Bounded") -> "Bounded":
        return Bounded(self.ecef - other.ecef, self.radius + other.radius, self.roots + other.roots)

    @property
    def size(self) -> float:
        return math.hypot(*self.ecef.tolist())

    @property
    def tolerance(self) -> float:
        """The largest error in the vector's own direction."""
        if not self.roots or not (size := self.size):
            return self.radius
        along = self.ecef @ np.concatenate(self.roots, axis=1)
        return self.radius + math.sqrt(along @ along) / size

    def exceeds(self, share: float = 1.0) -> bool:
        size = self.size
        return size > share * self.radius and size > share * self.tolerance


@frozen
class Motion:
    """What is known of the velocity at an epoch."""

    doppler: Velocity | None = None
    pace: Velocity | None = None
    """The mean velocity over the last step that was no jump."""
    pace_age_s: float = 0.0
    """Since the middle of that step."""
    doppler_disagrees: bool = False


@frozen
class Finding:
    """`motion` is that at the end of the step."""

    motion: Motion
    gaps: tuple[Bounded, ...] = ()
    """What each test leaves unexplained of the step."""
    phases_slipped: bool = False
    """The phases have jumped together, and the codes have plainly stayed."""


class Jumps:
    def __init__(self, settings: Settings) -> None:
        self._rate = settings.false_alarm_rate * _RARER
        self._platform = PLATFORMS[settings.dynamics]
        self._static = settings.motion == "static"

    def test(
        self,
        step: Step,
        published: Bounded | None,
        elapsed_s: float,
        before: Motion,
        doppler: Velocity | None,
    ) -> Finding:
        """`published` is the step between the two solutions. It serves if there is no other."""
        by_code, by_phase = self._bounded(step.by_code), self._bounded(step.by_phase)
        witnesses = list(filter(None, (by_phase, by_code))) or list(filter(None, [published]))
        expected = self._expected(elapsed_s, before, doppler)
        gaps = [each.less(expected) for each in witnesses]
        aged = Motion(doppler, before.pace, before.pace_age_s + elapsed_s)
        best = _most_precise(step)
        if elapsed_s <= 0 or best is None:
            return Finding(aged if elapsed_s > 0 else Motion(doppler), tuple(gaps))
        pace = Velocity(best.ecef / elapsed_s, best.root / elapsed_s)
        disagrees = False
        if doppler and before.pace and not self._static:
            disagrees = self._blames_doppler(gaps, pace, elapsed_s, before, doppler)
        if disagrees:
            coasted = self._expected(elapsed_s, replace(before, doppler=None), None)
            gaps, doppler = [each.less(coasted) for each in witnesses], None
            aged = replace(aged, doppler=None, doppler_disagrees=True)
        if by_code and by_phase:
            if gaps[0].exceeds() and _stayed(gaps[1], by_code.less(by_phase)):
                return Finding(aged, phases_slipped=True)
            gaps.append(by_code.less(Bounded(by_phase.ecef, SHOCK_M, by_phase.roots)))
        if any(gap.exceeds() for gap in gaps):
            return Finding(aged, tuple(gaps))
        return Finding(Motion(doppler, pace, elapsed_s / 2, disagrees), tuple(gaps))

    def _expected(self, elapsed_s: float, before: Motion, doppler: Velocity | None) -> Bounded:
        """The step by the best account that does not rest on it."""
        if self._static:
            return Bounded(np.zeros(3))
        known = list(self._predictions(elapsed_s, before, doppler)) if elapsed_s > 0 else []
        unknown = Bounded(np.zeros(3), FASTEST_M_S * max(abs(elapsed_s), 1.0))
        return min(known, key=lambda each: each.radius, default=unknown)

    def _predictions(
        self, span_s: float, before: Motion, doppler: Velocity | None
    ) -> Iterator[Bounded]:
        reach_m = self._platform.reach_m
        if before.doppler and doppler:
            # The trapezoid rule. The change of velocity may have come at either end, and an
            # acceleration that is undone within the step shows in neither.
            first, last = before.doppler.ecef_m_s, doppler.ecef_m_s
            change_m_s = math.dist(first.tolist(), last.tolist())
            doubt_m_s = _SURE * (_sigma(before.doppler) + _sigma(doppler)) / 2
            unseen_m = reach_m(span_s, span_s**2 / 4, max(_speed(before.doppler), _speed(doppler)))
            radius_m = (change_m_s / 2 + doubt_m_s) * span_s + unseen_m
            yield Bounded((first + last) * (span_s / 2), radius_m)
            return
        ages_s = (0.0, 0.0, before.pace_age_s)
        for velocity, age_s in zip((before.doppler, doppler, before.pace), ages_s, strict=True):
            if velocity:
                radius_m = reach_m(span_s, span_s * (span_s / 2 + age_s), _speed(velocity))
                yield Bounded(
                    velocity.ecef_m_s * span_s, radius_m + _SURE * _sigma(velocity) * span_s
                )

    def _blames_doppler(
        self, gaps: list[Bounded], pace: Velocity, span_s: float, before: Motion, doppler: Velocity
    ) -> bool:
        """Doppler and ranges disagree, and it is the ranges that go on as they did."""
        assert before.pace
        now_m_s = pace.ecef_m_s.tolist()
        miss_m_s = math.dist(now_m_s, doppler.ecef_m_s.tolist())
        if math.dist(now_m_s, before.pace.ecef_m_s.tolist()) > miss_m_s / 2:
            return False
        if before.doppler_disagrees:  # it is believed again only once it plainly agrees
            return miss_m_s > _SURE * (_sigma(pace) + _sigma(doppler))
        reach_m_s = self._platform.reach_m(span_s, span_s**2 / 2, _speed(pace)) / span_s
        if miss_m_s > reach_m_s and miss_m_s > reach_m_s + _SURE * (_sigma(pace) + _sigma(doppler)):
            return True
        return any(gap.exceeds() for gap in gaps[:1])

    def _bounded(self, fitted: Fitted | None) -> Bounded | None:
        if fitted is None:
            return None
        # Noise beyond the nominal comes from reflections, and only its own epoch shows its size.
        nominal = fitted.consistent and fitted.misfit <= _NOMINAL_MISFIT
        freedom = _NOISE_FREEDOM if nominal else fitted.redundancy + _LEARNED_FREEDOM
        critical = math.sqrt(estimated_critical(self._rate, 3, freedom))
        return Bounded(fitted.ecef, 0.0, (fitted.root * critical,))


def _stayed(off_expected: Bounded, off_phases: Bounded) -> bool:
    """Whether the codes side with the expected step, by about three sigmas."""
    return off_expected.size < off_phases.size / 2 and off_phases.exceeds(0.35)


def _most_precise(step: Step) -> Fitted | None:
    if step.by_phase and step.by_phase.consistent:
        return step.by_phase
    return step.by_code


def _speed(velocity: Velocity) -> float:
    return math.hypot(*velocity.ecef_m_s.tolist())


def _sigma(velocity: Velocity) -> float:
    """In three dimensions."""
    flat = velocity.root.ravel()
    return math.sqrt(flat @ flat)
