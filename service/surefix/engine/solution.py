"""An epoch's conclusion, before it is put into a record."""

from dataclasses import field
from typing import Literal

import numpy as np

from surefix.arrays import Mask
from surefix.engine.settings import Mode
from surefix.filter.adjustment import Adjustment
from surefix.frozen import frozen
from surefix.gnss.time import GpsTime
from surefix.integrity.error_bar import ErrorBar
from surefix.integrity.exclusion import Exclusion
from surefix.integrity.identification import Finding
from surefix.integrity.slow_faults import Trends
from surefix.integrity.verdict import Objection
from surefix.measurement.doppler import Velocity


@frozen
class NoSolution:
    cause: Literal["no_corrections", "too_few_satellites"]
    message: str


@frozen
class Solution:
    time: GpsTime
    mode: Mode
    adjustment: Adjustment
    velocity: Velocity | None
    error_bar: ErrorBar
    trends: Trends | None
    excluded: list[int]
    """The satellites that this epoch's global tests put into quarantine."""
    exclusion: Exclusion | None
    suspicion: Finding | None
    """A wide fault among the measurements that are in use."""
    model_error: str | None
    """A fault that was detected and could not be removed."""
    quarantined: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))
    """For each satellite in view, once the solution is committed."""
    jump_ms: int = 0
    """A clock step that showed in only one of code and phase."""

    @property
    def objections(self) -> list[Objection]:
        """A faulty system or band is named while it lasts, whether or not it can be left out."""
        if self.exclusion and self.exclusion.of_systems:
            return [Objection("system_fault", self.exclusion.message, "safe")]
        return []

    @property
    def differenced(self) -> bool:
        """Against a base's observations."""
        measurements = self.adjustment.measurements
        return measurements.age_s is not None and measurements.correction_sigma_m is None

    @property
    def began_anew(self) -> bool:
        """Most ambiguities are new, as they are when a caster switches to another base."""
        is_phase = self.adjustment.measurements.is_phase
        unchecked = self.adjustment.adapted.tests.strength[: len(is_phase)] == 0
        return bool(np.count_nonzero(unchecked) > np.count_nonzero(is_phase) / 2)
