"""The tests across epochs, as the engine calls them: first on the signals, then on the solution."""

import math
from dataclasses import replace

import numpy as np

from surefix.engine.settings import Settings
from surefix.engine.solution import Solution
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.station import Station
from surefix.integrity.continuity.hold import Hold
from surefix.integrity.continuity.jumps import Finding
from surefix.integrity.continuity.reception import Reception
from surefix.integrity.continuity.spoofing import Claim, Spoofing
from surefix.integrity.verdict import Objection
from surefix.measurement.doppler import Doppler, Velocity
from surefix.measurement.range_model import RangeModel, Site
from surefix.measurement.steps import Sighting

PHASE_JUMP = Objection("phase_jump", "all the phases have jumped, and the codes have not")
"""The filter must start afresh."""
_LONGEST_STEP_S = 2.5  # the mean velocity of a longer one does not stand for the present
_DOPPLER_FAULTS = {
    "reversed": "the range rates have the wrong sign, and are used with the other",
    "impossible": "the range rates fit no velocity, and are not used",
    "disagrees": "the range rates disagree with the ranges, and are not used",
}


class Continuity:
    def __init__(self, settings: Settings, model: RangeModel, hold: Hold | None) -> None:
        self.spoofing, self.reception = Spoofing(settings, model, hold), Reception()
        self._datum = 0
        self._earlier_pace: Velocity | None = None

    def trust(self) -> None:
        self.spoofing.trust()
        self.reception.trust()

    def change_datum(self) -> None:
        """There is another base, or another model of an antenna."""
        self._datum += 1
        self.spoofing.forget_place()

    def objections(self, epoch: ObservationEpoch) -> list[Objection]:
        """Once for each epoch, after `test` if it has a solution."""
        found, hold = self.reception.test(epoch), self.spoofing.hold
        if hold is None:
            return found
        return [Objection("spoofing", hold.message), *(o for o in found if o.code != "spoofing")]

    def test(
        self,
        epoch: ObservationEpoch,
        rover: Station,
        solution: Solution,
        doppler: Doppler,
        *,
        sound: bool,
    ) -> tuple[Solution, list[Objection]]:
        """The solution with a velocity that the ranges bear out, and faults of Doppler or phase."""
        claim = _claim(solution) if sound else None
        finding = self.spoofing.test(self._sighting(epoch, rover, solution), claim, doppler.latest)
        fault = "disagrees" if finding.motion.doppler_disagrees else doppler.fault
        if fault == "disagrees" or (fault == "impossible" and solution.velocity is None):
            solution = replace(solution, velocity=self._by_ranges(finding))
        self._earlier_pace = finding.motion.pace
        found = [Objection("doppler", _DOPPLER_FAULTS[fault], "safe")] if fault else []
        slipped = finding.phases_slipped and solution.adjustment.measurements.has_phase
        return solution, [*found, PHASE_JUMP] if slipped else found

    def _by_ranges(self, finding: Finding) -> Velocity | None:
        """The last step's mean velocity, which may since have changed as much as it did before."""
        pace, earlier = finding.motion.pace, self._earlier_pace
        if not pace or not earlier or 2 * finding.motion.pace_age_s > _LONGEST_STEP_S:
            return None
        change_m_s = math.dist(pace.ecef_m_s, earlier.ecef_m_s)
        return Velocity(pace.ecef_m_s, np.hstack([pace.root, change_m_s / 2 * np.eye(3)]))

    def _sighting(self, epoch: ObservationEpoch, rover: Station, solution: Solution) -> Sighting:
        adjustment, measured = solution.adjustment, solution.adjustment.measurements
        corrected = measured.correction_sigma_m is not None
        off_m = math.dist(adjustment.position_m.tolist(), measured.origin_m.tolist())
        trusted = np.zeros(len(measured.sky.sat), dtype=np.bool_)
        trusted[measured.sky_row[adjustment.estimate.kept]] = True
        return Sighting(
            epoch,
            Site(measured.origin_m, rover.offset_enu_m),
            measured.sky,
            None if corrected else (solution.mode, measured.antennas, self._datum),
            trusted,
            off_m + math.sqrt(sum(solution.error_bar.cov_enu_m2.diagonal().tolist())),
        )


def _claim(solution: Solution) -> Claim | None:
    levels, measured = solution.error_bar.protection, solution.adjustment.measurements
    if math.isinf(levels.horizontal_m + levels.vertical_m):
        return None
    base_m = None if measured.baseline_m is None else measured.origin_m - measured.baseline_m
    position_m = solution.adjustment.position_m
    return Claim(solution.mode, position_m, levels.horizontal_m, levels.vertical_m, base_m)
