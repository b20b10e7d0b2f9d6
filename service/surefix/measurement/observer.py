"""Three ways from an epoch to measurements: alone, against a base, or with range corrections."""

import math

import numpy as np

from surefix.arrays import Mask, Matrix, Vector
from surefix.engine.settings import Mode
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.frames import ecef_to_geodetic, local_frame
from surefix.gnss.models.antennas import is_null_antenna, type_and_radome
from surefix.gnss.station import Station
from surefix.measurement.beacon import Beacon
from surefix.measurement.differencing import AntennaPair, Measurements, measure
from surefix.measurement.range_model import RangeModel, Reduced, Site, joined

_TIDES_FROM_M = 10e3  # on a shorter baseline the two ends' tides differ by under a millimetre
_GLONASS_INTEGERS_TO_M = 10e3  # beyond, 5 m of error in a broadcast orbit exceeds the phase noise


@frozen
class View:
    """What all three have in common."""

    mode: Mode
    model: RangeModel
    rover: Station
    epoch: ObservationEpoch
    allowed: Mask
    """By satellite number."""
    mask_rad: float

    def usable(self, sky: Reduced) -> Mask:
        return self.allowed[sky.sats] & (sky.elevation_rad >= self.mask_rad)


class Alone:
    def __init__(self, view: View) -> None:
        self.view = view
        self.selection = view.model.select(view.epoch.time, view.epoch.sat)

    def at(self, position_m: Vector) -> Measurements:
        view, precise = self.view, self.view.mode == "ppp"
        site = Site(position_m, view.rover.offset_enu_m, view.rover.antenna)
        sky = view.model.reduce(view.epoch, self.selection, site, ionosphere=True, tides=precise)
        usable = view.usable(sky)
        return measure(sky, None, position_m, _axes(position_m), usable, with_phase=precise)


class AgainstBase(Alone):
    def __init__(self, view: View, base: Station, epochs: list[ObservationEpoch]) -> None:
        """Each of the `epochs` has other systems, and is modelled at its own time."""
        super().__init__(view)
        self._base, self._epochs = base, epochs

    def at(self, position_m: Vector) -> Measurements:
        view, base, model = self.view, self._base, self.view.model
        assert base.marker_m is not None
        baseline_m = position_m - base.marker_m
        length_m = math.hypot(*baseline_m.tolist())
        tides = length_m > _TIDES_FROM_M
        names = calibrated_antennas(model, view.rover, base)
        near = Site(position_m, view.rover.offset_enu_m, names[0])
        far = Site(base.marker_m, base.offset_enu_m, names[1])
        sky = model.reduce(view.epoch, self.selection, near, ionosphere=False, tides=tides)
        parts = [
            model.reduce(epoch, self.selection, far, ionosphere=False, tides=tides)
            for epoch in self._epochs
        ]
        other, age_s = joined(parts), np.zeros(len(sky.sats))
        for epoch, part in zip(self._epochs, parts, strict=True):
            age_s[part.sat_index] = abs(view.epoch.time - epoch.time)
        return measure(
            *(sky, other, position_m, _axes(position_m), view.usable(sky)),
            with_phase=view.mode == "rtk",
            glonass_integers=length_m < _GLONASS_INTEGERS_TO_M,
            baseline_m=baseline_m,
            age_s=age_s,
            obliquity_gap=sky.iono_mapping - other.iono_mapping,
            antennas=antenna_pair(model, view.rover, base),
        )


class WithCorrections(Alone):
    def __init__(
        self, view: View, base: Station, beacon: Beacon, issues: dict[int, list[int]]
    ) -> None:
        self.view, self._base, self._beacon = view, base, beacon
        time, sats = view.epoch.time, view.epoch.sat[np.isin(view.epoch.sat, list(issues))]
        # A correction holds only for the ephemeris that it was made with.
        newest = view.model.select(time, sats, {sat: listed[0] for sat, listed in issues.items()})
        chosen = {sat: listed[0 if sat in newest.sat else -1] for sat, listed in issues.items()}
        self.selection = view.model.select(time, sats, chosen)

    def at(self, position_m: Vector) -> Measurements:
        view, marker_m = self.view, self._base.marker_m
        site = Site(position_m, view.rover.offset_enu_m, view.rover.antenna)
        sky = view.model.reduce(view.epoch, self.selection, site, ionosphere=False, tides=False)
        baseline_m, rise_m = None, 0.0
        if marker_m is not None:
            baseline_m = position_m - marker_m
            rise_m = ecef_to_geodetic(position_m)[2] - ecef_to_geodetic(marker_m)[2]
        found = self._beacon.apply(sky, view.epoch.time, rise_m)
        return measure(
            *(found.sky, None, position_m, _axes(position_m), view.usable(sky)),
            with_phase=False,
            baseline_m=baseline_m,
            age_s=found.age_s,
            correction_sigma_m=found.sigma_m,
            antennas="unknown",
        )


def _axes(position_m: Vector) -> Matrix:
    return local_frame(*position_m.tolist())[1]


def antenna_pair(model: RangeModel, rover: Station, base: Station) -> AntennaPair:
    if not rover.antenna or not base.antenna:
        return "unknown"
    if type_and_radome(rover.antenna) == type_and_radome(base.antenna):
        return "alike"
    if all(calibrated_antennas(model, rover, base)):
        return "calibrated"
    null = is_null_antenna(rover.antenna) or is_null_antenna(base.antenna)
    return "against_null" if null else "unlike"


def calibrated_antennas(
    model: RangeModel, rover: Station, base: Station
) -> tuple[str | None, str | None]:
    """Both types or neither: a calibration at one end alone would be an error of a decimetre."""
    both = model.calibrated(rover.antenna) and model.calibrated(base.antenna)
    return (rover.antenna, base.antenna) if both else (None, None)
