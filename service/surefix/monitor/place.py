"""Is a station where it is known to be, where it was, and where it says that it is?"""

import math
from typing import Literal

import numpy as np
from scipy import special

from surefix.arrays import Vector
from surefix.gnss.frames import enu_axes
from surefix.messages import BroadcastCheck, Displacement, Fix
from surefix.monitor.coordinates import Offset
from surefix.monitor.displacement import Finding, Positions, Sighting, without_constant

POWER = 0.80


class PlaceWatch:
    """Everything is held east, north and up of `origin_m`, which is any point near the station."""

    def __init__(
        self, origin_m: Vector, known_sigma_m: tuple[float, float], false_alarm_rate: float
    ) -> None:
        self.displacement: Displacement | None = None
        self.step: Displacement | None = None
        self.broadcast: BroadcastCheck | None = None
        self.moved, self.misplaced = Finding(), Finding()
        self.has_judged = False
        self._origin_m, self._axes = origin_m, enu_axes(origin_m)
        horizontal_m, vertical_m = known_sigma_m
        self._known_cov_m2 = np.diag([horizontal_m, horizontal_m, vertical_m]) ** 2
        self._false_alarm_rate = false_alarm_rate
        self._positions = Positions()
        self._source: Literal["configured", "broadcast"] | None = None
        self._reference: Offset | None = None
        self._broadcast: Offset | None = None
        self._confirmed_to_m = math.inf

    def expect(self, configured_m: Vector | None, broadcast_m: Vector | None) -> None:
        """Set the marker's coordinates. New ones settle whatever was found against the old."""
        before, self._broadcast = self._broadcast, self._known(broadcast_m)
        self._source = "broadcast" if configured_m is None else "configured"
        self._reference = self._known(configured_m) or self._broadcast
        if before and self._broadcast and not (self._broadcast - before).is_zero(0.5).passed:
            self.misplaced, self._confirmed_to_m = Finding(), math.inf
            if configured_m is None:
                self.moved = Finding()
                self._positions.forget_level()

    def start_afresh(self) -> None:
        """The solutions to come cannot be compared with those so far."""
        self._positions = Positions()

    def from_reference_m(self, ecef_m: list[float]) -> Vector | None:
        return self._local_m(ecef_m) - self._reference.enu_m if self._reference else None

    def add(
        self,
        time_s: float,
        fix: Fix,
        ecef_m: list[float],
        cov_m2: list[list[float]],
        constant_up_m: float,
    ) -> None:
        """`constant_up_m` is a part of the height's sigma that cancels between two times."""
        if not self._positions.is_due(time_s):
            return
        varying_m2, constant_m2 = without_constant(cov_m2, constant_up_m)
        position = Offset(self._local_m(ecef_m), varying_m2)
        sighting = self._positions.add(time_s, fix, position, learn=not self.moved.message)
        whole = Offset(sighting.position.enu_m, sighting.position.cov_m2 + constant_m2)
        shared_rate = self._false_alarm_rate / 2  # either test raises the one alarm
        if self._reference:
            self.displacement = tested(whole - self._reference, shared_rate)
        self.step = tested(sighting.step, shared_rate) if sighting.step else None
        if self._broadcast:
            check = tested(whole - self._broadcast, self._false_alarm_rate)
            self.broadcast = BroadcastCheck(
                offset_m=round(math.hypot(*check["enu_m"]), 4),
                statistic=check["statistic"],
                critical=check["critical"],
                passed=check["passed"],
            )
        if sighting.settled:
            self._judge(sighting)

    def _judge(self, sighting: Sighting) -> None:
        self.has_judged = True
        self.moved.update(sighting.position, self._movement())
        disagreement = None
        if self.broadcast and not self.broadcast["passed"] and not self.moved.message:
            disagreement = (
                f"The broadcast coordinates are {self.broadcast['offset_m']:.3f} m from where "
                "the observations put the station"
            )
        self.misplaced.update(sighting.position, disagreement)

    def _movement(self) -> str | None:
        """Broadcast coordinates may have been wrong all along, unless they were once confirmed."""
        off = self.displacement
        if off and off["passed"]:
            self._confirmed_to_m = min(self._confirmed_to_m, off["detectable_m"])
        elif off and (
            self._source == "configured" or math.hypot(*off["enu_m"]) > self._confirmed_to_m
        ):
            return account(off, f"its {self._source} coordinates")
        if self.step and not self.step["passed"]:
            return account(self.step, "where it has been")
        return None

    def _local_m(self, ecef_m: Vector | list[float]) -> Vector:
        return self._axes @ (np.asarray(ecef_m, dtype=np.float64) - self._origin_m)

    def _known(self, ecef_m: Vector | None) -> Offset | None:
        return None if ecef_m is None else Offset(self._local_m(ecef_m), self._known_cov_m2)


def tested(offset: Offset, false_alarm_rate: float) -> Displacement:
    test = offset.is_zero(false_alarm_rate)
    noncentrality = special.chndtrinc(test.critical, test.redundancy, 1 - POWER)
    weakest_level = np.linalg.eigvalsh(np.linalg.inv(offset.cov_m2)[:2, :2])[0]
    return Displacement(
        enu_m=offset.enu_m.round(5).tolist(),
        sigma_enu_m=np.sqrt(offset.cov_m2.diagonal()).round(5).tolist(),
        statistic=round(test.statistic, 2),
        critical=round(test.critical, 2),
        redundancy=test.redundancy,
        passed=test.passed,
        false_alarm_rate=false_alarm_rate,
        detectable_m=round(math.sqrt(noncentrality * np.linalg.eigvalsh(offset.cov_m2)[-1]), 4),
        detectable_horizontal_m=round(math.sqrt(noncentrality / weakest_level), 4),
    )


def account(displacement: Displacement, origin: str) -> str:
    east_m, north_m, up_m = displacement["enu_m"]
    return (
        f"The station is {math.hypot(east_m, north_m, up_m):.3f} m from {origin} "
        f"(east {east_m:+.3f}, north {north_m:+.3f}, up {up_m:+.3f})"
    )
