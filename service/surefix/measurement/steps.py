"""How far the antenna and its clock went between two epochs, by the rover's own observations.

Differences in time are free of ambiguities and biases, and nearly free of the atmosphere. They owe
nothing to a base or to the filter, so a change of mode or of integers does not show in them.
"""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.estimation.algebra.lookup import first_finite, lookup
from surefix.frozen import frozen
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.frames import enu_axes
from surefix.gnss.keys import sat_signal_key
from surefix.gnss.signals import LIGHT_M_S
from surefix.measurement.changes import Changes, changes
from surefix.measurement.motion_fit import UNKNOWNS, Fitted, MotionFit
from surefix.measurement.range_model import RangeModel, Reduced, Selection, Site
from surefix.stochastic.weighting import CODE_SIGMA_M, PHASE_SIGMA_M

_FEWEST_SATELLITES = UNKNOWNS + 2
_LONGEST_S = 900.0  # for so long one ephemeris of every system serves both epochs
# How fast the error of a strong signal's range changes: by the ionosphere, the satellite's clock
# and its orbit, and for the code by multipath too, until that is all new.
_DRIFT_M_S, _MULTIPATH_M_S, _MULTIPATH_M = 0.002, 0.01, 0.5
_IONOSPHERE_M_S = 0.01  # its model changes faster only when new coefficients arrive
_OTHER_SKY_M = 3000.0  # by how much the clock may differ when other satellites give it
_TURN_RAD_S = 2e-4  # of a line of sight, by which an error of the position enters


@frozen
class Sighting:
    """An epoch, as the filter has reduced it for a place near its solution."""

    epoch: ObservationEpoch
    site: Site
    sky: Reduced
    models: object | None
    """Two skies can be subtracted if this is equal. None if the sky holds others' corrections."""
    trusted: Mask
    """The rows of the sky that the solution rests on."""
    doubt_m: float
    """The likely distance from the site to the truth."""

    def antenna_m(self) -> Vector:
        marker_m, offset_m = self.site.marker_m, self.site.antenna_offset_enu_m
        return marker_m + np.dot(offset_m, enu_axes(marker_m)) if any(offset_m) else marker_m


@frozen
class Step:
    clock_m: tuple[float, float]
    """The least and the greatest change that any code shows."""
    by_code: Fitted | None = None
    by_phase: Fitted | None = None


class Steps:
    def __init__(self, model: RangeModel, critical: float) -> None:
        self._model = model
        # A slipped phase stands out. Among reflections, leaving codes out only flatters the rest.
        self._code, self._phase = MotionFit(critical, 1.0, edits=False), MotionFit(critical, 1.0)

    def between(self, earlier: Sighting, later: Sighting) -> Step:
        elapsed_s = abs(later.epoch.time - earlier.epoch.time)
        clock_m = (later.sky.clock_s - earlier.sky.clock_s) * LIGHT_M_S
        clocks_m = [clock_m - _OTHER_SKY_M, clock_m + _OTHER_SKY_M]
        if elapsed_s > _LONGEST_S:
            return Step((min(clocks_m), max(clocks_m)))
        now, change = self._changes(earlier, later, elapsed_s)
        drift_m = elapsed_s * math.hypot(_DRIFT_M_S, _TURN_RAD_S * earlier.doubt_m)
        multipath_m = min(_MULTIPATH_M_S * elapsed_s, _MULTIPATH_M)
        moved_m = later.antenna_m() - earlier.antenna_m()

        def fitted(fit: MotionFit, rows: Ints, values_m: Vector, sigma_m: float) -> Fitted | None:
            if len(rows) < _FEWEST_SATELLITES:
                return None
            directions = now.direction.take(change.sat_index[rows], 0)
            values_m = values_m[rows] - values_m[rows[0]] - directions @ moved_m
            sigmas_m = change.shape[rows] * math.hypot(sigma_m, drift_m)
            if found := fit.fit(directions, values_m, sigmas_m):
                fit.learn(found)
            return found

        codes = first_finite(change.sat_index, change.code_m)
        phases = first_finite(change.sat_index, change.locked_phase_m)
        if len(codes) >= UNKNOWNS:
            clocks_m = change.code_m[codes].tolist()
        return Step(
            (min(clocks_m), max(clocks_m)),
            fitted(self._code, codes, change.code_m, math.hypot(CODE_SIGMA_M, multipath_m)),
            fitted(self._phase, phases, change.locked_phase_m, 2 * PHASE_SIGMA_M),
        )

    def _changes(
        self, earlier: Sighting, later: Sighting, elapsed_s: float
    ) -> tuple[Reduced, Changes]:
        """The later epoch, and the changes under one model of the signals trusted in both."""
        before, now = earlier.sky, later.sky
        change = changes(before, earlier.trusted, now, later.trusted)
        old, new = before.sat_index[change.old], change.sat_index
        rough = abs(now.iono_m[new] - before.iono_m[old]) > _IONOSPHERE_M_S * elapsed_s
        same_models = later.models is not None and later.models == earlier.models
        if same_models and not np.count_nonzero(rough | (before.issue[old] != now.issue[new])):
            return now, change
        selection = self._model.select(later.epoch.time, later.epoch.sat)
        before, wanted = self._reduced(earlier, selection)
        now, still_wanted = self._reduced(later, selection)
        return now, changes(before, wanted, now, still_wanted)

    def _reduced(self, sighting: Sighting, selection: Selection) -> tuple[Reduced, Mask]:
        """Once more, with its trusted rows."""
        site, first = Site(sighting.antenna_m()), sighting.sky
        sky = self._model.reduce(sighting.epoch, selection, site, ionosphere=False, tides=False)
        trusted = sat_signal_key(first.sat, first.signal)[sighting.trusted]
        return sky, lookup(trusted, sat_signal_key(sky.sat, sky.signal)) >= 0
