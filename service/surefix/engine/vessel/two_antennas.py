"""A second antenna, as the engine calls it: its vector is tested, and becomes the attitude."""

import math

from surefix.engine.settings import Settings
from surefix.engine.solution import NoSolution, Solution
from surefix.engine.vessel.baseline import Baseline, MovingBaseline
from surefix.engine.vessel.heading import Turning, azimuth, elevation
from surefix.engine.vessel.lever_arm import Pose
from surefix.estimation.thresholds import normal_critical
from surefix.gnss.events import ObservationEpoch, StationInfo
from surefix.integrity.continuity.spoofing import Spoofing
from surefix.measurement.observer import View
from surefix.measurement.range_model import RangeModel
from surefix.messages import Attitude, no_attitude

_ONE_TRANSMITTER = "the two antennas hear the satellites all from one direction"
_NEAREST_M = 0.1  # two antennas cannot be mounted closer than their own width


class TwoAntennas:
    def __init__(self, settings: Settings, model: RangeModel, spoofing: Spoofing) -> None:
        self._baseline = MovingBaseline(settings, model)
        self._second: ObservationEpoch | None = None
        self._settings, self._spoofing, self._turning = settings, spoofing, Turning()

    def hear(self, news: list[StationInfo], epoch: ObservationEpoch | None) -> None:
        """The second receiver's epoch that is nearest the rover's next, and what it said before."""
        for each in news:
            self._baseline.describe(each)
        self._second = epoch

    def attitude(self, rover: View, position: Solution) -> tuple[Attitude, Pose | None]:
        """It begins a spoofing hold, or ends one that it began. The pose is None unless trusted."""
        baseline = self._baseline.solve(rover, position, self._second)
        if self._baseline.one_transmitter:
            self._spoofing.accuse(_ONE_TRANSMITTER)
        if isinstance(baseline, NoSolution):
            return no_attitude(baseline.message), None
        bearing = azimuth(baseline, self._settings)
        reason = baseline.error or self._beyond_limit(bearing.protection_rad)
        if not baseline.error and (accusation := self._wrong_length(baseline)):
            self._spoofing.accuse(accusation)
        elif not reason and not self._baseline.one_transmitter:
            self._spoofing.acquit()
        if self._spoofing.hold:
            reason = self._spoofing.hold.message
        attitude = no_attitude(reason or "")
        attitude["separation_m"] = round(baseline.length_m, 4)
        attitude["vector_enu_m"] = baseline.enu_m.round(4).tolist()
        attitude["fix"] = baseline.fix
        if reason:
            return attitude, None
        pose = Pose(bearing, elevation(baseline), self._turning.rate(position.time, bearing))
        return self._with_angles(attitude, pose), pose

    def _beyond_limit(self, level_rad: float) -> str | None:
        level_deg, limit_deg = math.degrees(level_rad), self._settings.heading_limit_deg
        if math.isinf(level_deg):
            return "the vector between the antennas is not yet known well enough"
        if level_deg > limit_deg:
            return f"the heading may be {level_deg:.3g}° off, beyond the limit of {limit_deg:g}°"
        return None

    def _wrong_length(self, baseline: Baseline) -> str | None:
        """Beyond the vector's protection levels, so that a wrong fix accuses nobody."""
        length_m, levels = baseline.length_m, baseline.protection
        level_m = math.hypot(levels.horizontal_m, levels.vertical_m)
        if length_m + level_m < _NEAREST_M:
            return _ONE_TRANSMITTER
        if self._settings.antenna_separation_m is None:
            return None
        known_m, sigma_m = self._settings.antenna_separation_m
        if (
            abs(length_m - known_m)
            <= level_m + normal_critical(self._settings.false_alarm_rate) * sigma_m
        ):
            return None
        return f"the signals put the antennas {length_m:.2f} m apart, and not {known_m:g} m"

    def _with_angles(self, attitude: Attitude, pose: Pose) -> Attitude:
        settings, angles = self._settings, attitude.copy()
        heading_deg = math.degrees(pose.azimuth.rad) + settings.heading_offset_deg
        angles["heading_deg"] = round(heading_deg % 360, 6) % 360
        angles["heading_sigma_deg"] = math.degrees(pose.azimuth.sigma_rad)
        angles["heading_protection_deg"] = math.degrees(pose.azimuth.protection_rad)
        angles["pitch_deg"] = round(math.degrees(pose.elevation.rad) - settings.pitch_offset_deg, 6)
        angles["pitch_sigma_deg"] = math.degrees(pose.elevation.sigma_rad)
        if pose.turn:
            angles["rate_of_turn_deg_min"] = round(60 * math.degrees(pose.turn.rad), 3)
            angles["rate_of_turn_sigma_deg_min"] = 60 * math.degrees(pose.turn.sigma_rad)
        angles["reason"] = None
        return angles
