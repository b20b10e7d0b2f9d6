"""Why a position stays unsafe after a jump, and what would undo that.

The black box and the store keep a hold by the names of its fields, so a new field needs a default.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Vector
from surefix.gnss.events import Xyz
from surefix.integrity.continuity.clock import KEPT_WITHIN_M, ClockStep


@dataclass(frozen=True, slots=True)
class Hold:
    """Each method gives the hold that follows, or None if all is as it was at first."""

    message: str
    offset_m: Xyz = (0.0, 0.0, 0.0)
    """The sum of the jumps."""
    tolerance_m: float = 0.0
    """The error that this sum may have."""
    clock_m: float = 0.0
    """The sum of the clock's steps, if the position has not jumped."""
    home_m: Xyz | None = None
    """Where an antenna at rest belongs, once its solution has been seen to leave."""
    home_level_m: float = 0.0
    strayed_m: float = 0.0
    """How far from there it was then."""
    by_antennas: bool = False
    """Two antennas began it, and they end it if the position has not jumped since."""

    def is_undone_by(self, jump_m: Vector, tolerance_m: float) -> bool:
        left_m = math.hypot(*(jump_m + self.offset_m))
        return left_m < min(self.tolerance_m + tolerance_m, math.hypot(*jump_m) / 2)

    def jumped(self, jump_m: Vector, tolerance_m: float) -> "Hold | None":
        if self.is_undone_by(jump_m, tolerance_m):
            back = replace(self, offset_m=(0.0, 0.0, 0.0), tolerance_m=0.0)
            return back if self.home_m else None
        offset_m, tolerance_m = jump_m + self.offset_m, math.hypot(self.tolerance_m, tolerance_m)
        return replace(self, offset_m=xyz(offset_m), tolerance_m=tolerance_m, clock_m=0.0)

    def clock_stepped(self, step: ClockStep, *, impossible: bool) -> "Hold | None":
        """A large step is never undone: the receiver itself sets its clock to the false time."""
        if any(self.offset_m) or self.home_m or self.by_antennas:
            return self
        clock_m = self.clock_m + step.size_m
        if abs(clock_m) < 2 * step.tolerance_m and abs(self.clock_m) < KEPT_WITHIN_M:
            return None
        return replace(self, clock_m=clock_m) if impossible else self

    def seen_at(self, position_m: Vector, level_m: float) -> "Hold | None":
        """A protection level that has merely grown does not bring the antenna home."""
        if self.home_m is None:
            return self
        distance_m = float(np.linalg.norm(position_m - self.home_m))
        return None if distance_m < min(self.home_level_m + level_m, self.strayed_m / 2) else self


def xyz(vector_m: Vector) -> Xyz:
    x_m, y_m, z_m = vector_m.tolist()
    return x_m, y_m, z_m
