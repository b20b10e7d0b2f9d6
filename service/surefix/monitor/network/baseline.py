"""One baseline of a network: its own RTK filter, and what that has measured of late."""

from dataclasses import replace

import numpy as np

from surefix.engine.engine import Engine
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.frames import enu_axes
from surefix.messages import Fix, SolutionRecord
from surefix.monitor.coordinates import Offset
from surefix.monitor.displacement import Positions, without_constant
from surefix.monitor.network.adjustment import Observed
from surefix.monitor.network.member import Member
from surefix.monitor.network.sky import Ionosphere

_CONVERGES_S = 3600  # in which the satellites move enough for float ambiguities to settle


class Baseline:
    """The second station is held at its coordinates, so a move of either end shows in the first."""

    def __init__(self, rover: Member, base: Member, slot_s: int) -> None:
        assert rover.site.marker_m is not None and base.site.marker_m is not None
        self.length_m = float(np.linalg.norm(rover.site.marker_m - base.site.marker_m))
        self.fix: Fix = "none"
        self.misclosure: Observed | None = None
        """The median of the last minute, less what the coordinates give."""
        self.step: Observed | None = None
        """The same median, less the baseline's own past level."""
        self._began_s = slot_s
        self.measured_s = self.sound_s = self.chosen_s = slot_s
        """When it last gave a position, was last of use, and was last among the chosen."""
        self.paired_s = 0
        self.ionosphere = Ionosphere()
        self._origin_m, self._axes = rover.site.marker_m, enu_axes(rover.site.marker_m)
        self._positions = Positions()
        own, other = rover.enrolment, base.enrolment
        x_m, y_m, z_m = base.site.marker_m.tolist()
        settings = replace(
            own.settings,
            mode="rtk",
            motion="kinematic",
            height_aid_m=None,
            excluded=own.settings.excluded + other.settings.excluded,
            base_ecef_m=(x_m, y_m, z_m),
            base_antenna=other.settings.antenna,
            base_antenna_height_m=other.settings.antenna_height_m,
        )
        self._engine = Engine(settings, own.navigation, antennas=own.antennas or other.antennas)
        self._engine.bases.links[0].watched = False
        self._engine.describe_rover(rover.antenna)
        self._engine.describe_base(base.antenna)

    @property
    def converged(self) -> bool:
        return self.fix == "fixed" or self.measured_s - self._began_s >= _CONVERGES_S

    def solve(
        self, slot_s: int, rover: ObservationEpoch, base: ObservationEpoch, *, learn: bool
    ) -> None:
        """Without `learn` the past level stays as it is, for an end that may have left it."""
        self.ionosphere.add(slot_s, rover, base)
        self.take(slot_s, self._engine.process(rover, base), learn=learn)

    def take(self, slot_s: int, record: SolutionRecord, *, learn: bool) -> None:
        position, precision = record["position"], record["precision"]
        corrections = record["corrections"]
        if not (position and precision and corrections) or record["integrity"]["model_error"]:
            return
        varying_m2, constant_m2 = without_constant(
            precision["cov_enu_m2"], corrections.get("antenna_sigma_m", 0.0)
        )
        offset = Offset(self._axes @ (position["ecef_m"] - self._origin_m), varying_m2)
        seen = self._positions.add(slot_s, record["fix"], offset, learn=learn)
        self.fix, self.measured_s = seen.fix, slot_s
        self.misclosure = self.step = None
        if seen.settled:
            whole = Offset(seen.position.enu_m, seen.position.cov_m2 + constant_m2)
            self.misclosure = self._earth_fixed(whole)
            self.step = self._earth_fixed(seen.step) if seen.step else None

    def _earth_fixed(self, offset: Offset) -> Observed:
        return Observed(offset.enu_m @ self._axes, self._axes.T @ offset.cov_m2 @ self._axes)
