"""An epoch's conclusion, before it is put into a record."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Mask, Vector
from surefix.engine.epoch import Outcome
from surefix.engine.settings import Mode, Settings
from surefix.filter.filter import Filter
from surefix.gnss import keys
from surefix.gnss.time import GpsTime
from surefix.integrity.error_bar import Assurance, assure
from surefix.measurement.doppler import Velocity


@dataclass(frozen=True, slots=True)
class Solution:
    time: GpsTime
    mode: Mode
    outcome: Outcome
    position_m: Vector
    velocity: Velocity | None
    assurance: Assurance
    quarantined: Mask
    """For each satellite in view."""
    remembered: bool
    """The filter goes on from this epoch."""
    jump_ms: int
    """A clock step that showed in only one of code and phase."""

    @property
    def differenced(self) -> bool:
        """Against a base's observations."""
        rows = self.outcome.rows
        return rows.age_s is not None and rows.correction_sigma_m is None

    @property
    def began_anew(self) -> bool:
        """Most ambiguities are new, as they are when a caster switches to another base."""
        outcome = self.outcome
        unchecked = outcome.adapted.tests.strength[: len(outcome.rows.channel)] == 0
        return bool(np.count_nonzero(unchecked) > np.count_nonzero(outcome.rows.phase) / 2)


def conclude(
    time: GpsTime,
    used: Filter,
    outcome: Outcome,
    doppler: Velocity | None,
    jump_ms: int,
    settings: Settings,
) -> Solution:
    found, rows, velocity = outcome.estimate, outcome.rows, doppler
    if settings.motion in ("constant-velocity", "constant-acceleration"):
        velocity = Velocity(*found.of(keys.VELOCITY))
    return Solution(
        time,
        used.mode,
        outcome,
        outcome.equations.anchor_m + found.of(keys.POSITION)[0],
        velocity,
        assure(found, outcome.equations, rows, outcome.noise.variance_m2, settings),
        used.models.slow_faults.quarantined(time)[rows.sky.sats],
        used.time == time,
        jump_ms,
    )
