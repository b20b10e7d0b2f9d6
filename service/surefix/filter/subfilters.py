"""Filters that each do without one system, for the faults that pass into float ambiguities.

Over an hour, a system that drifts pulls the position, and with it the ambiguities of the sound
systems. No single epoch can undo that. A filter that never had the system's measurements can.
Its errors last for many minutes, so it loses little by taking an epoch only now and then.
"""

from dataclasses import replace

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.dia import adapt
from surefix.estimation.fit import Underdetermined, update
from surefix.estimation.thresholds import BMethod
from surefix.filter.adjustment import Adjustment
from surefix.filter.equations import form
from surefix.filter.estimate import fix_integers
from surefix.filter.filter import Filter
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.gnss.time import GpsTime
from surefix.stochastic.noise import Noise

INTERVAL_S = 120.0


@frozen
class SubSolution:
    time: GpsTime
    shift_enu_m: Vector
    """From the position of the filter that has all the systems."""
    cov_enu_m2: Matrix


class Subfilters:
    def __init__(self, settings: Settings) -> None:
        self._settings = replace(settings, motion="kinematic", adaptive=False)
        self._filters: dict[int, Filter] = {}
        self._due: dict[int, GpsTime] = {}
        self._solutions: dict[int, SubSolution] = {}

    def solutions(self, time: GpsTime) -> list[SubSolution]:
        return [each for each in self._solutions.values() if 0 < time - each.time < 2 * INTERVAL_S]

    def follow(self, time: GpsTime, main: Filter, adjustment: Adjustment) -> None:
        """Give the epoch to one filter that is due, so that no epoch takes much longer."""
        used = adjustment.measurements.sat[adjustment.estimate.kept]
        systems = np.unique(keys.system_of(used)).tolist()
        due = [
            each for each in systems if abs(time - self._due.get(each, GpsTime(0))) >= INTERVAL_S
        ]
        if len(systems) < 2 or not due:
            return
        system = min(due, key=lambda each: self._due.get(each, GpsTime(0)).ns)
        self._due[system] = time
        self._solutions.pop(system, None)
        if system not in self._filters:
            self._filters[system] = Filter(main.mode, self._settings)
        try:
            self._solutions[system] = self._solve(system, time, main, adjustment)
        except Underdetermined:
            del self._filters[system]

    def _solve(self, system: int, time: GpsTime, main: Filter, whole: Adjustment) -> SubSolution:
        """The weights are those that the main filter has learned. They can bias nothing."""
        own, settings = self._filters[system], self._settings
        rows = ~whole.equations.left_out & (keys.system_of(whole.measurements.sat) != system)
        if not rows.any():
            raise Underdetermined
        measurements = whole.measurements.take(rows)
        noise = Noise(
            whole.noise.variance_m2[rows], whole.noise.white_m2[rows], whole.noise.time_s[rows]
        )
        state, elapsed_s = own.prior_to(time, measurements)
        shared, none = main.atmosphere.disturbances(measurements), ~rows[rows]
        equations = form(state, measurements, noise, shared, None, settings, elapsed_s, none)
        fit = update(equations.prior, equations.design, equations.observed)
        critical, most = BMethod(settings.significance).slippage_critical, (fit.redundancy + 1) // 2
        adapted = adapt(fit, critical, most, equations.satellites, measurements.group)
        estimate = fix_integers(adapted, equations, measurements, settings)
        own.remember(time, equations, estimate)
        mean_m, root = estimate.of(keys.POSITION)
        axes, shift_m = measurements.axes, equations.anchor_m + mean_m - whole.position_m
        return SubSolution(time, axes @ shift_m, axes @ root @ root.T @ axes.T)
