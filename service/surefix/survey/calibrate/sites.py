"""Where the receivers of a calibration stand, and their measurements reduced to those places."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from surefix.arrays import Vector
from surefix.engine.engine import Engine
from surefix.engine.offline.recording import Span, forward
from surefix.engine.settings import Mode, Settings
from surefix.errors import InputError
from surefix.gnss.events import Xyz
from surefix.gnss.frames import enu_axes
from surefix.gnss.station import Station
from surefix.gnss.time import GpsTime
from surefix.measurement.differencing import Measurements, measure
from surefix.measurement.range_model import RangeModel, Site
from surefix.recordings.recording import Recording

_SAME_EPOCH_S = 0.09  # some receivers let their time tags drift by tens of milliseconds
_LOCATING_EPOCHS = 1000
_AT_REST_M = {"fixed": 0.5, "float": 5.0, "dgnss": 5.0, "single": 20.0}  # the best fix first
_TIDES_FROM_M = 10e3


@dataclass(frozen=True, slots=True)
class Setup:
    relative: bool
    """There is a base."""
    rover_ecef_m: Xyz | None = None
    base_ecef_m: Xyz | None = None
    zero_baseline: bool = False
    elevation_mask_deg: float = 10.0
    span: Span = field(default_factory=Span)


class Observer:
    def __init__(self, recording: Recording, setup: Setup) -> None:
        self._recording, self._setup = recording, setup
        self._model = RangeModel(recording.navigation, recording.antennas, recording.products)
        self.notes: list[str] = []
        self._base: Site | None = None
        rover, base = (
            Station(setup.rover_ecef_m, None, None),
            Station(setup.base_ecef_m, None, None),
        )
        rover.describe(recording.rover)
        base.describe(recording.base)
        # As in the engine, calibrations are applied to both antennas or to neither.
        known = all(self._model.calibrated(each.antenna) for each in (rover, base))
        if setup.zero_baseline:
            marker_m = self._locate("spp") if base.marker_m is None else base.marker_m
            self._rover = self._base = Site(marker_m, base.offset_enu_m)
            return
        if setup.relative:
            if base.marker_m is None:
                raise InputError("the base's file gives no coordinates: add --base-ecef X Y Z")
            self._base = Site(base.marker_m, base.offset_enu_m, base.antenna if known else None)
        # A header's coordinates are often rough, and broadcast ones too rough for a baseline.
        stated = setup.rover_ecef_m or (recording.rover.arp_ecef_m and not setup.relative)
        if stated and rover.marker_m is not None:
            marker_m = rover.marker_m
        else:
            marker_m = self._locate("rtk" if setup.relative else "spp")
        antenna = rover.antenna if known or not setup.relative else None
        self._rover = Site(marker_m, rover.offset_enu_m, antenna)

    @property
    def rover_m(self) -> Vector:
        return self._rover.marker_m

    @property
    def baseline_m(self) -> float | None:
        return float(np.linalg.norm(self.rover_m - self._base.marker_m)) if self._base else None

    def epochs(self) -> Iterator[tuple[GpsTime, Measurements]]:
        """The rows that the engine would use. With a base, only of epochs that both ends took."""
        model, span, axes = self._model, self._setup.span, enu_axes(self.rover_m)
        tides = self.baseline_m is None or self.baseline_m > _TIDES_FROM_M
        lowest_rad = math.radians(self._setup.elevation_mask_deg)
        used = None
        for step in self._recording.steps():
            time, far = step.rover.time, None
            if span.end and time > span.end:
                return
            if span.start and time < span.start:
                continue
            selection = model.select(time, step.rover.sat)
            if self._base:
                if not step.base or step.base is used or abs(step.base.time - time) > _SAME_EPOCH_S:
                    continue
                used = step.base
                far = model.reduce(step.base, selection, self._base, ionosphere=False, tides=tides)
            sky = model.reduce(step.rover, selection, self._rover, ionosphere=not far, tides=tides)
            high = sky.elevation_rad >= lowest_rad
            rows = measure(sky, far, self.rover_m, axes, high, with_phase=True)
            if len(rows.channel):
                yield time, rows

    def _locate(self, mode: Mode) -> Vector:
        """The median of the engine's best positions, which also show that the rover is at rest."""
        recording, setup = self._recording, self._setup
        engine = Engine(
            Settings(mode=mode, base_ecef_m=setup.base_ecef_m),
            recording.navigation,
            antennas=recording.antennas,
            products=recording.products,
        )
        found: dict[str, list[list[float]]] = {fix: [] for fix in _AT_REST_M}
        for record, _ in islice(forward(engine, recording, setup.span), _LOCATING_EPOCHS):
            if record["position"]:
                found[record["fix"]].append(record["position"]["ecef_m"])
        fix = next((fix for fix, places_m in found.items() if places_m), None)
        if fix is None or (fix == "single" and mode != "spp"):
            raise InputError("the engine finds no position for the rover: add --rover-ecef X Y Z")
        marker_m: Vector = np.median(found[fix], axis=0)
        reach_m = float(np.quantile(np.linalg.norm(found[fix] - marker_m, axis=1), 0.9))
        if reach_m > _AT_REST_M[fix]:
            raise InputError(
                f"the rover moves by {reach_m:.1f} m, and a calibration needs it at rest"
            )
        self.notes.append(
            f"The rover's position is the median of {len(found[fix])} {fix} solutions, which takes "
            "up a part of any bias."
        )
        return marker_m
