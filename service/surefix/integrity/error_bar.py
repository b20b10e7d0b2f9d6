"""From an epoch's estimate to the error bar and the protection levels that are published."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.engine.settings import Settings
from surefix.estimation.algebra.small import row_products
from surefix.estimation.dia import Adapted
from surefix.filter.equations import Equations
from surefix.filter.estimate import Estimate
from surefix.filter.subfilters import SubSolution
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.integrity.faults import CONSISTENT_PULL, FAULTS, SLOW_DRIFT, SYSTEM
from surefix.integrity.hypotheses import ESSENTIAL, FIRST, NO_FAULT, PRIORS, Hypotheses
from surefix.integrity.identification import Finding, identify, not_ruled_out
from surefix.integrity.protection import Protection, Terms, major_sigma_m, protection, sigmas_m
from surefix.integrity.snapshot import PRIOR_FREEDOM, MemorylessModel, Snapshot
from surefix.kept import kept
from surefix.measurement.differencing import Measurements

# Of the integrity risk: for a wrong fix, and for the hypotheses of a kind that cannot be tolerated.
_WRONG_FIX_SHARE = _NEGLECTED_SHARE = 0.1
_WEAKEST = 4.0
"""A position that tolerates a fault bounds it only if its sigma is within so many of the best.
A weaker one would set every protection level, though the fault is rare; it is still tested."""

_APART_SIGMAS = 2.45  # a weak subfilter counts once it is outside its 95% circle
_GROSS_W = 6.0
"""A lesser outlier stays in the snapshot: it may be the first sign of a wider fault."""
_KNOWN_CYCLES = 1e-5
_ESSENTIAL_NAMES = {fault.name for fault in FAULTS if fault.essential}


@frozen
class ErrorBar:
    cov_enu_m2: Matrix
    protection: Protection
    variance_factor: float
    range_test: tuple[float, int]
    unmonitored: list[str]


class Separation:
    """Multiple-hypothesis solution separation for one estimate."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        equations: Equations,
        adapted: Adapted,
        estimate: Estimate,
        measurements: Measurements,
        settings: Settings,
    ) -> None:
        self._settings, axes = settings, measurements.axes
        # Integers that are likelier to be wrong than the risk allows do not count towards a bound.
        failure_rate = _WRONG_FIX_SHARE * settings.integrity_risk
        self._model = MemorylessModel(
            equations, hypotheses, axes, lambda states: estimate.of(states, failure_rate)
        )
        own_m, own_root = self._model.position
        published_m, published_root = estimate.of(keys.POSITION)
        self._offset_m = axes @ (own_m - published_m)
        self._own_m = sigmas_m(_local_covariance(axes, own_root)[None])[0]
        self._published_cov_m2 = _local_covariance(axes, published_root)
        self._tested = np.ones(hypotheses.rows, dtype=np.bool_)
        for fault in adapted.faults:
            self._tested[fault.row : fault.row + 1] = not abs(fault.w) > _GROSS_W
        self._left_out, self._phases = equations.left_out.nonzero()[0], measurements.phases
        states, root = self._model.constants
        self._rests_on_floats, self._floats_check = _role_of_floats(
            measurements.channel, states, row_products(root, root) > _KNOWN_CYCLES**2
        )

    @cached_property
    def finding(self) -> Finding | None:
        """From all the measurements, those that the filter leaves out among them."""
        return self._identified(self._all)

    @cached_property
    def suspicion(self) -> Finding | None:
        """From only those that the filter uses."""
        return self.finding if self._in_use is self._all else self._identified(self._in_use)

    def suspects(self, fault: str) -> bool:
        """Whether there is evidence of this kind, even if one satellite explains it as well."""
        whole = self._all[0]
        plausible, suspected = not_ruled_out(whole, self._settings.false_alarm_rate)
        return any(FAULTS[at].name == fault for at in whole.hypotheses.fault[plausible & suspected])

    def bound(self, subsolutions: Sequence[SubSolution], usual_factor: float) -> ErrorBar:
        """The error bar, with protection levels that sum the risk over the list of faults."""
        snapshot, factor = self._in_use[0], 1.0
        if self._settings.heavy_tails:
            # The epoch's own variance factor, with the usual one as its prior: a Student-t.
            statistic, redundancy = snapshot.range_test
            squares = PRIOR_FREEDOM * usual_factor + statistic
            factor = max(squares / (PRIOR_FREEDOM + redundancy), 1.0)
        covered = _bounded(snapshot)
        unmonitored = self._unmonitored(snapshot.hypotheses, covered)
        weakest_m = max((major_sigma_m(each.cov_enu_m2) for each in subsolutions), default=0.0)
        if weakest_m > _WEAKEST * major_sigma_m(snapshot.cov_m2[NO_FAULT]):
            unmonitored = list(dict.fromkeys([SYSTEM.name, *unmonitored]))
        levels = Protection.none()
        if _ESSENTIAL_NAMES.isdisjoint(unmonitored):
            risk = (1 - _WRONG_FIX_SHARE - _NEGLECTED_SHARE) * self._settings.integrity_risk
            sums = self._terms(covered, subsolutions)
            bounds = [protection(terms, factor, risk) for terms in sums]
            levels = Protection(
                max(b.horizontal_m for b in bounds), max(b.vertical_m for b in bounds)
            )
        cov_enu_m2 = factor * self._published_cov_m2
        return ErrorBar(cov_enu_m2, levels, factor, snapshot.range_test, unmonitored)

    @cached_property
    def _all(self) -> list[Snapshot]:
        return self._snapshots(self._tested)

    @cached_property
    def _in_use(self) -> list[Snapshot]:
        if not np.count_nonzero(self._tested[self._left_out]):
            return self._all
        used = self._tested.copy()
        used[self._left_out] = False
        return self._snapshots(used)

    def _snapshots(self, rows: Mask) -> list[Snapshot]:
        """Float ambiguities hide a fault that is as old as they are. The codes alone show it."""
        if not self._rests_on_floats:
            return [self._model.solve(rows)]
        codes = rows.copy()
        codes[self._phases] = False
        return [self._model.solve(rows), self._model.solve(codes)]

    def _identified(self, snapshots: list[Snapshot]) -> Finding | None:
        rate = self._settings.false_alarm_rate
        findings = [found for each in snapshots if (found := identify(each, rate))]
        return max(findings, key=lambda found: found.evidence, default=None)

    def _unmonitored(self, hypotheses: Hypotheses, covered: Mask) -> list[str]:
        budget = _NEGLECTED_SHARE * self._settings.integrity_risk
        bounded = covered | hypotheses.special_case
        names = _neglected(hypotheses.fault, bounded, budget)
        drift = [SLOW_DRIFT.name] * (self._rests_on_floats or self._floats_check)
        return [*names, *drift, CONSISTENT_PULL.name]

    def _terms(self, covered: Mask, subsolutions: Sequence[SubSolution]) -> list[Terms]:
        """A sum for each way of looking at the epoch. The largest level holds."""
        (snapshot, *codes), own_m = self._in_use, self._own_m
        terms = [self._tolerant(snapshot, covered)]
        if self.finding or self._in_use is not self._all:
            # The wrong measurements may have been left out, or a suspect fault may be a weak one's.
            whole = self.finding.snapshot if self.finding else self._all[0]
            plausible, suspected = not_ruled_out(whole, self._settings.false_alarm_rate)
            doubted = plausible & (_bounded(whole) | (suspected & whole.determined))
            terms.append(self._tolerant(whole, doubted))
        for code in codes:
            # The filter's floats are more precise than one epoch's codes, but no more robust.
            chosen = covered & _bounded(code)
            scale = np.minimum(own_m / code.sigma_m[NO_FAULT], 1.0)
            apart_m = (code.shift_m - code.shift_m[NO_FAULT]) * scale[[0, 0, 1]]
            terms.append(self._with(apart_m, code.sigma_m, code.hypotheses.prior * chosen, scale))
        if subsolutions:
            shift_m = np.array([each.shift_enu_m for each in subsolutions])
            sigma_m = sigmas_m(np.array([each.cov_enu_m2 for each in subsolutions]))
            strong = sigma_m[:, 0] <= _WEAKEST * snapshot.sigma_m[NO_FAULT, 0]
            suspected = np.hypot(*shift_m.T[:2]) > _APART_SIGMAS * sigma_m[:, 0]
            prior = SYSTEM.prior * (strong | suspected)
            terms.append(self._with(shift_m - self._offset_m, sigma_m, prior, np.ones(2)))
        return terms

    def _tolerant(self, snapshot: Snapshot, chosen: Mask) -> Terms:
        """Where the filter is less sure than the snapshot, so is each tolerant position."""
        scale = np.maximum(self._own_m / snapshot.sigma_m[NO_FAULT], 1.0)
        prior = snapshot.hypotheses.prior * chosen
        return self._with(snapshot.shift_m, snapshot.sigma_m, prior, scale)

    def _with(self, shift_m: Matrix, sigma_m: Matrix, prior: Vector, scale: Vector) -> Terms:
        return Terms.of(self._offset_m, self._own_m, shift_m, sigma_m, prior, scale)


@kept
def _neglected(faults: Ints, bounded: Mask, budget: float) -> list[str]:
    """The kinds of fault whose hypotheses without a bound are too likely, or that have none."""
    kinds = faults[FIRST:]
    neglected = np.bincount(kinds, PRIORS[kinds] * ~bounded[FIRST:], len(FAULTS))
    absent = np.bincount(kinds, minlength=len(FAULTS)) == 0
    lacking = np.where(ESSENTIAL, neglected > 0, (neglected > budget) | (absent & (PRIORS > 0)))
    return [FAULTS[at].name for at in lacking.nonzero()[0].tolist()]


@kept
def _role_of_floats(channel: Ints, states: Ints, uncertain: Mask) -> tuple[bool, bool]:
    """Whether most ambiguities are float, and whether only floats check the one fixed system."""
    floating = states[uncertain & (keys.family_of(states) == keys.AMBIGUITY)] - keys.AMBIGUITY
    floats, phases = (
        np.bincount(keys.system_of(keys.satellite_of(each)), minlength=len(keys.SYSTEMS))
        for each in (floating, channel[keys.is_phase(channel)])
    )
    unfixed = np.count_nonzero(2 * floats > phases)
    rests_on_them = bool(2 * floats.sum() > phases.sum())
    return rests_on_them, bool(unfixed and np.count_nonzero(phases) - unfixed < 2)


def _local_covariance(axes: Matrix, root: Matrix) -> Matrix:
    local = axes @ root
    return local @ local.T


def _bounded(snapshot: Snapshot) -> Mask:
    """The hypotheses whose tolerant positions count towards the protection levels."""
    hypotheses, sigma_m = snapshot.hypotheses, snapshot.sigma_m[:, 0]
    strong = hypotheses.essential | (sigma_m <= _WEAKEST * sigma_m[NO_FAULT])
    bounded: Mask = snapshot.determined & strong & ~hypotheses.special_case
    bounded[:FIRST] = False
    return bounded
