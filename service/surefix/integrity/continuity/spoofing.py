"""Each epoch against those before it, and the hold that follows an impossible one."""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Vector
from surefix.engine.settings import Mode, Settings
from surefix.estimation.thresholds import BMethod
from surefix.frozen import frozen
from surefix.gnss.frames import enu_axes
from surefix.gnss.signals import LIGHT_M_S
from surefix.integrity.continuity.clock import ClockStep, Drift, clock_step
from surefix.integrity.continuity.hold import Hold, xyz
from surefix.integrity.continuity.jumps import Bounded, Finding, Jumps, Motion
from surefix.measurement.doppler import Velocity
from surefix.measurement.range_model import RangeModel
from surefix.measurement.steps import Sighting, Steps

_CAPTURE_S = 30.0
_MISPLACED_M = 25.0  # a base's coordinates, to which no protection level extends


@frozen
class Claim:
    """A solution that has protection levels, and no fault that is known to be in it."""

    mode: Mode
    position_m: Vector
    horizontal_m: float
    vertical_m: float
    base_m: Vector | None

    @property
    def level_m(self) -> float:
        return math.hypot(self.horizontal_m, self.vertical_m)

    def base_shift_m(self, other: "Claim") -> float:
        if self.base_m is None or other.base_m is None:
            return 0.0
        return math.dist(self.base_m, other.base_m)

    def contradicts(self, other: "Claim") -> bool:
        east_m, north_m, up_m = enu_axes(self.position_m) @ (self.position_m - other.position_m)
        across_m = math.hypot(east_m, north_m) - self.horizontal_m - other.horizontal_m
        beyond_m = max(across_m, abs(up_m) - self.vertical_m - other.vertical_m)
        return bool(beyond_m > self.base_shift_m(other))


@frozen
class _Past:
    sighting: Sighting
    claim: Claim | None
    motion: Motion
    drift: Drift

    def supersedes(self, other: "_Past") -> bool:
        """Not at once if its protection levels have suddenly grown, as they do in a capture."""
        assert self.claim and other.claim
        grown = self.claim.mode == other.claim.mode and self.claim.level_m > 2 * other.claim.level_m
        return not grown or abs(self.sighting.epoch.time - other.sighting.epoch.time) > _CAPTURE_S


class Spoofing:
    def __init__(self, settings: Settings, model: RangeModel, hold: Hold | None) -> None:
        self.hold = hold
        self._static = settings.motion == "static"
        self._steps = Steps(model, BMethod(settings.significance).slippage_critical)
        self._jumps = Jumps(settings)
        self._last: _Past | None = None
        self._last_sound: _Past | None = None
        self._homes: dict[Mode, Claim] = {}

    def trust(self) -> None:
        self.hold, self._homes, self._last_sound = None, {}, None
        if self._static:
            self._last = None

    def accuse(self, message: str) -> None:
        """Two antennas contradict the signals. Losing one of them must not end that."""
        self.hold = self.hold or Hold(message, by_antennas=True)

    def acquit(self) -> None:
        """Two antennas bear the signals out."""
        if (hold := self.hold) and hold.by_antennas and not (any(hold.offset_m) or hold.home_m):
            self.hold = None

    def forget_place(self) -> None:
        """The solutions from now on refer to another base, or to another point of the antenna."""
        self._homes = {}

    def test(self, sighting: Sighting, claim: Claim | None, doppler: Velocity | None) -> Finding:
        """A receiver is often captured one satellite after another, over epochs that fit no
        position. So the first sound epoch after those is also held against the last before."""
        finding, drift = Finding(Motion(doppler)), Drift()
        if self._static and claim is None:
            return finding
        hold, last, sound = self.hold, self._last, self._last_sound
        if last:
            finding, drift = self._compare(last, sighting, claim, doppler)
        if self.hold is hold and claim and sound and sound is not last:
            self._compare(sound, sighting, claim, doppler)
        self._last = _Past(sighting, claim, finding.motion, drift)
        if self.hold is not hold:
            self._last_sound = self._last if claim else None
        elif claim and (sound is None or self._last.supersedes(sound)):
            self._last_sound = self._last
        if claim and self._static:
            if self.hold is hold and last and _only_the_solution_moved(last.claim, claim, finding):
                self._homes.pop(claim.mode, None)
            self._test_place(claim)
        return finding

    def _compare(
        self, past: _Past, sighting: Sighting, claim: Claim | None, doppler: Velocity | None
    ) -> tuple[Finding, Drift]:
        elapsed_s = sighting.epoch.time - past.sighting.epoch.time
        step, published = self._steps.between(past.sighting, sighting), None
        if claim and past.claim and not (step.by_code or step.by_phase):
            bases_m = _MISPLACED_M * sum(each.base_m is not None for each in (claim, past.claim))
            levels_m = claim.level_m + past.claim.level_m + bases_m
            published = Bounded(claim.position_m - past.claim.position_m, levels_m)
        finding = self._jumps.test(step, published, elapsed_s, past.motion, doppler)
        clock = clock_step(step.clock_m, elapsed_s, past.drift)
        if not self._note_jump(finding.gaps, elapsed_s) and clock.size_m:
            offset_m = sighting.sky.clock_s * LIGHT_M_S
            self._note_clock(clock, clock.is_impossible(offset_m, kept_lock=bool(step.by_phase)))
        return finding, clock.drift

    def _note_jump(self, gaps: tuple[Bounded, ...], elapsed_s: float) -> bool:
        """A jump that was only just detected must not be missed on its way back."""
        hold = self.hold
        found = [gap for gap in gaps if gap.exceeds(0.5 if hold else 1.0)]
        back = [gap for gap in found if hold and hold.is_undone_by(gap.ecef, gap.tolerance)]
        jumps = back or [gap for gap in found if gap.exceeds()]
        if not jumps:
            return False
        jump = min(jumps, key=lambda gap: gap.tolerance)
        what = "moved by" if self._static else "jumped by"
        why = "the station is static" if self._static else "no motion explains it"
        message = f"the position {what} {_length(jump.size)} in {abs(elapsed_s):.3g} s, and {why}"
        self.hold = (hold or Hold(message)).jumped(jump.ecef, jump.tolerance)
        return True

    def _note_clock(self, step: ClockStep, impossible: bool) -> None:
        if self.hold:
            self.hold = self.hold.clock_stepped(step, impossible=impossible)
        elif impossible:
            size_ms = abs(step.size_m) / LIGHT_M_S * 1000
            message = f"the signals' time stepped by {size_ms:.4g} ms against the receiver's clock"
            self.hold = Hold(message, clock_m=step.size_m)

    def _test_place(self, claim: Claim) -> None:
        """At rest a move need not be sudden: every solution must agree with the best one so far."""
        hold, home = self.hold, self._homes.get(claim.mode)
        if hold and hold.home_m:
            self.hold = hold.seen_at(claim.position_m, claim.level_m)
        elif home and claim.contradicts(home):
            strayed_m = float(np.linalg.norm(claim.position_m - home.position_m))
            message = f"the position moved by {_length(strayed_m)}, and the station is static"
            self.hold = replace(
                hold or Hold(message),
                home_m=xyz(home.position_m),
                home_level_m=home.level_m,
                strayed_m=strayed_m,
            )
        elif not hold and (not home or 2 * claim.level_m < home.level_m + claim.base_shift_m(home)):
            self._homes[claim.mode] = claim


def _only_the_solution_moved(before: Claim | None, now: Claim, finding: Finding) -> bool:
    """By a step that the rover's own observations would have shown. That is the base's doing."""
    if before is None or now.base_m is None or not finding.gaps:
        return False
    unseen_m = min(gap.size + gap.tolerance for gap in finding.gaps[:2])
    return math.dist(before.position_m, now.position_m) > before.level_m + now.level_m + unseen_m


def _length(size_m: float) -> str:
    return f"{size_m:.0f} m" if size_m >= 10 else f"{size_m:.2g} m"
