"""The hypothesis that the noise is not at the level that was assumed, and the two responses.

Within an epoch the level is raised or lowered, and the epoch is solved again. Across epochs, the
filter's memory is weakened when it proves to have been built on too low a level.
"""

from dataclasses import replace

import numpy as np

from surefix.arrays import Vector
from surefix.estimation.dia import Adapted
from surefix.estimation.fit import Fit
from surefix.estimation.thresholds import chi2_critical
from surefix.filter.equations import Equations, FilterState
from surefix.gnss import keys
from surefix.measurement.differencing import Measurements

_GROSS_W = 20.0
_MANY = 0.15  # of the rows: so many modest faults at once are not faults but noise
_LEAST_RISE = 1.5
_LEAST_FALL = 100.0  # less is left to the learning, since correlated noise can look quiet
_LEAST_BANDS = 1.5  # phases for each satellite
_QUIET = 0.05  # the significance at which what turbulence leaves unexplained must pass its test
_MOST_TURBULENCE = 100.0


def level_change(adapted: Adapted, phases: slice, level: Vector, significance: float) -> Vector:
    """The factors on the variance of code and of phase that explain this epoch, or ones.

    The level rises when there are many modest faults, or the rows that remain are too large
    together. It falls when they are far too small, but not below one, which is the prior's.
    """
    change = np.ones(2)
    for kind, (first, end) in enumerate([(0, phases.start), (phases.start, phases.stop)]):
        left = adapted.tests.w[first:end]
        checked, total = int(np.count_nonzero(left)), float(left @ left)
        removed = [fault.w**2 for fault in adapted.faults if first <= fault.row < end]
        modest = [square for square in removed if square < _GROSS_W**2]
        many = len(modest) > max(2, _MANY * (checked + len(removed)))
        freedom = checked // 2 + 1  # the rows' tests are correlated, so they count as half as many
        if many or (checked > 1 and total > 2 * chi2_critical(significance, freedom)):
            change[kind] = max((total + sum(modest)) / (checked + len(modest)), _LEAST_RISE)
        elif level[kind] > _LEAST_FALL and not removed and _LEAST_FALL * total < checked:
            quiet = total < 2 * chi2_critical(1 - significance, freedom)
            change[kind] = max(total / checked, 1 / level[kind]) if quiet else 1.0
    return change


def turbulence_growth(fit: Fit, equations: Equations, measurements: Measurements) -> float:
    """The factor on the variance of a baseline's range errors that explains this epoch, or one.

    A burst of water vapour shakes all the phases too, but each satellite's bands alike. Taken for
    noise, it would count three times over in the ionosphere-free combination.
    """
    processes, stepped = equations.advanced.processes, equations.advanced.step_variance > 0
    ranges = stepped & (keys.family_of(processes.keys) == keys.RANGE)
    several_bands = 0 < _LEAST_BANDS * ranges.sum() < measurements.is_phase.sum()
    if measurements.baseline_m is None or not several_bands:
        return 1.0
    signatures = equations.signatures(processes.keys[ranges])
    (statistic, freedom), tests = fit.joint_test(signatures), fit.tests(signatures)
    if fit.statistic - statistic > chi2_critical(_QUIET, max(fit.redundancy - freedom, 1)):
        return 1.0
    expected = max(processes.variance[ranges] @ tests.strength**2, 1e-9)
    growth = float(1 + (tests.w @ tests.w - len(signatures)) / expected)
    return growth if _LEAST_RISE < growth < _MOST_TURBULENCE else 1.0


def without_noise_states(state: FilterState) -> FilterState:
    """After a fall, the states of the correlated noise still hold the loud spell."""
    processes = state.processes.keys
    return state.without(processes[keys.family_of(processes) == keys.NOISE])


def weakened(state: FilterState, ratio: float) -> FilterState:
    """Had the measurements been weighted for `ratio` times the variance, all along.

    Dividing the information by it also weakens the priors of the Gauss-Markov states, which owe
    nothing to the measurements. So the difference is given back to them.
    """
    sigma = np.sqrt(state.processes.variance / (1 - 1 / ratio))
    return replace(
        state, information=state.information.weakened(ratio, state.processes.keys, sigma)
    )
