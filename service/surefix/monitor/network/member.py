"""A station as its network knows it."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from surefix.arrays import Matrix
from surefix.engine.settings import Settings
from surefix.gnss.events import ObservationEpoch, StationInfo, Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.models.antennas import Antennas
from surefix.gnss.orbits.navigation import Navigation
from surefix.gnss.station import Station
from surefix.monitor.coordinates import Offset
from surefix.monitor.network.adjustment import Observed

INTERVAL_S = 5
"""Baselines are solved no more often. Their errors last for minutes, so more would add little."""
SILENCE_S = 30.0
"""A station is left out when it is this far behind the others, or three epochs if that is more."""
_JITTER_S = 0.02
_NEW_COORDINATES_M = 0.001


def slot_of(epoch: ObservationEpoch) -> int:
    """The GPS second at which the epoch's interval begins."""
    return math.floor((epoch.time.ns / 1e9 + _JITTER_S) / INTERVAL_S) * INTERVAL_S


@dataclass(frozen=True, slots=True)
class Enrolment:
    """What is configured for one station."""

    name: str
    settings: Settings
    navigation: Navigation
    antennas: Antennas | None
    known_ecef_m: Xyz | None
    known_sigma_m: tuple[float, float]


class Member:
    def __init__(self, enrolment: Enrolment) -> None:
        self.enrolment = enrolment
        settings = enrolment.settings
        self.site = Station(enrolment.known_ecef_m, settings.antenna_height_m, settings.antenna)
        self.epochs: dict[int, ObservationEpoch] = {}
        """By slot, those that a neighbour may still come to match."""
        self.slot_s: int | None = None
        self.confirmed_to_m = math.inf
        """The smallest error in its coordinates that a test which passed would have found."""
        self.converged = False
        """It has had a baseline that is about as good as it will get."""
        self._steps_s: deque[int] = deque(maxlen=5)

    @property
    def patience_s(self) -> float:
        return max(SILENCE_S, 3 * min(self._steps_s, default=SILENCE_S))

    @property
    def antenna(self) -> StationInfo:
        """What a baseline's engine is told. The coordinates are in its settings."""
        return replace(self.site.info, station_id=None, marker_ecef_m=None, arp_ecef_m=None)

    def describe(self, news: StationInfo) -> bool:
        """Returns whether the coordinates or the antenna are new."""
        site = self.site
        before_m, antenna = site.marker_m, (site.offset_enu_m, site.antenna)
        site.describe(news)
        if before_m is None or site.marker_m is None:
            return before_m is not site.marker_m
        moved = math.dist(before_m, site.marker_m) > _NEW_COORDINATES_M
        return moved or antenna != (site.offset_enu_m, site.antenna)

    def add(self, slot_s: int, epoch: ObservationEpoch) -> None:
        if self.slot_s is not None and slot_s > self.slot_s:
            self._steps_s.append(slot_s - self.slot_s)
        self.slot_s, self.epochs[slot_s] = slot_s, epoch
        kept = self.epochs.items()
        self.epochs = {slot: each for slot, each in kept if 0 <= slot_s - slot <= self.patience_s}

    def coordinates_m2(self) -> Matrix:
        horizontal_m, vertical_m = self.enrolment.known_sigma_m
        scaled = np.diag([horizontal_m, horizontal_m, vertical_m]) @ self._axes()
        return scaled.T @ scaled

    def local(self, observed: Observed) -> Offset:
        axes = self._axes()
        return Offset(axes @ observed.vector_m, axes @ observed.cov_m2 @ axes.T)

    def _axes(self) -> Matrix:
        assert self.site.marker_m is not None
        return enu_axes(self.site.marker_m)
