"""Which hypothesis explains a snapshot best, and which others explain it nearly as well."""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.estimation.thresholds import estimated_critical, normal_critical
from surefix.frozen import frozen
from surefix.integrity.faults import FAULTS, SYSTEM, Fault, Response
from surefix.integrity.hypotheses import FIRST, NO_FAULT
from surefix.integrity.snapshot import PRIOR_FREEDOM, Snapshot
from surefix.kept import kept

# Errors with no pattern may be noise that is still to be learned. This much of the modelled
# variance is allowed for that: more before an alarm is raised than before satellites are left out.
_ALLOWANCE_FOR_ALARM, _ALLOWANCE = 9.0, 2.0
_NONLINEAR = 0.01  # the share of a gross fault's squares that a linear signature may miss
_SIMPLER = 2 * math.log(10.0)  # a wider fault must be ten times as likely as one satellite
_RIVAL_MARGIN = normal_critical(2e-4) ** 2  # the true hypothesis trails by more once in 10,000

NOISE_FREEDOM = 50
"""The learned variances are estimates too, of about so many samples."""

_IS_WIDE = np.array([fault.response is not Response.REMOVE for fault in FAULTS])
_ALLOWANCES = np.array(
    [
        _ALLOWANCE if fault.response is Response.LEAVE_OUT else _ALLOWANCE_FOR_ALARM
        for fault in FAULTS
    ]
)
_USUAL_PRIOR = SYSTEM.prior
_LOG_PRIOR = np.array([2 * math.log(fault.prior / _USUAL_PRIOR or 1) for fault in FAULTS])


@frozen
class Finding:
    """The likeliest fault that spans more than the channel tests can remove."""

    snapshot: Snapshot
    hypothesis: int
    evidence: float
    """Twice the logarithm of its likelihood over that of no fault."""
    rivals: Ints
    """The hypotheses that the data cannot rule out, itself among them."""
    certain: bool
    """It is significant at the false-alarm rate. Else it is only suspected."""

    @property
    def fault(self) -> Fault:
        return FAULTS[self.snapshot.hypotheses.fault[self.hypothesis]]

    @property
    def struck(self) -> Mask:
        return self.snapshot.hypotheses.strikes(self.hypothesis)

    def explains(self, false_alarm_rate: float) -> bool:
        """With it the overall test accepts, or next to nothing is left of a gross misfit."""
        snapshot, at = self.snapshot, self.hypothesis
        spare = max(snapshot.redundancy - int(snapshot.freedom[at]), 1)
        critical = estimated_critical(false_alarm_rate, spare, NOISE_FREEDOM)
        return bool(snapshot.misfit[at] <= max(critical, _NONLINEAR * snapshot.misfit[NO_FAULT]))

    @property
    def contested(self) -> bool:
        """A rival of the same kind blames other measurements altogether."""
        hypotheses, struck = self.snapshot.hypotheses, self.struck
        peers = self.rivals[hypotheses.fault[self.rivals] == hypotheses.fault[self.hypothesis]]
        return any(not (hypotheses.strikes(peer) & struck).any() for peer in peers.tolist())

    def share_of_other_side(self) -> float:
        """How much of the misfit is explained if all the other measurements are faulty instead.

        Zero if no hypothesis of this kind says that, as when two other systems agree.
        """
        hypotheses, statistic = self.snapshot.hypotheses, self.snapshot.statistic
        sound = ~self.struck
        peers = np.flatnonzero(hypotheses.fault == hypotheses.fault[self.hypothesis]).tolist()
        opposite = [at for at in peers if np.array_equal(hypotheses.strikes(at), sound)]
        return float(statistic[opposite].max(initial=0.0) / statistic[self.hypothesis])


def identify(snapshot: Snapshot, false_alarm_rate: float) -> Finding | None:
    """A fault is suspected from the square root of the false-alarm rate."""
    kinds, critical = snapshot.hypotheses.fault[FIRST:], _critical(snapshot, false_alarm_rate)
    # No evidence is more than the statistic's excess over its mean.
    most = np.maximum(snapshot.misfit[NO_FAULT] - snapshot.misfit - snapshot.freedom, 0.0)
    most += _wide_log_prior(snapshot.hypotheses.fault)
    if most[most.argmax()] <= critical / 2:
        return None
    wide = _IS_WIDE[kinds]
    evidence, score = _weighed(snapshot)
    candidates = wide & (evidence > critical / 2)
    best = int(np.argmax(np.where(candidates, score, -np.inf)))
    if not candidates[best] or score[best] < score[~wide].max() + _SIMPLER:
        return None
    close = np.flatnonzero(score > score[best] - _RIVAL_MARGIN)
    # Two sides that disagree are equally likely. The position stays with the stronger.
    alike = candidates & (kinds == kinds[best]) & (score > score[best] - _SIMPLER)
    equal = FIRST + np.flatnonzero(alike)
    chosen = int(equal[np.trace(snapshot.cov_m2[equal], axis1=1, axis2=2).argmin()])
    strength = float(evidence[alike].max())
    return Finding(snapshot, chosen, strength, FIRST + close, strength > critical)


def not_ruled_out(snapshot: Snapshot, false_alarm_rate: float) -> tuple[Mask, Mask]:
    """The hypotheses that explain the data about as well as the best, and those suspected."""
    evidence, score = _weighed(snapshot)
    suspected = evidence > _critical(snapshot, false_alarm_rate) / 2
    return np.pad(score > score.max() - _RIVAL_MARGIN, (FIRST, 0)), np.pad(suspected, (FIRST, 0))


def _critical(snapshot: Snapshot, false_alarm_rate: float) -> float:
    """The rate is shared among the hypotheses by their priors, which the evidence counts."""
    return 2 * (_log_of_all(snapshot.hypotheses.prior) - math.log(false_alarm_rate))


@kept
def _log_of_all(prior: Vector) -> float:
    return math.log(prior[FIRST:].sum() / _USUAL_PRIOR)


@kept
def _wide_log_prior(kinds: Ints) -> Vector:
    return np.where(_IS_WIDE[kinds], _LOG_PRIOR[kinds], -np.inf)


def _weighed(snapshot: Snapshot) -> tuple[Vector, Vector]:
    """Each hypothesis's evidence against there being no fault, and its score among the others.

    The evidence is in units of the noise that the hypothesis leaves unexplained. The scores are all
    in those of the hypothesis that leaves least, and count the priors.
    """
    kinds, statistic = snapshot.hypotheses.fault[FIRST:], snapshot.statistic[FIRST:]
    freedom, factor = snapshot.freedom[FIRST:], np.ones(len(kinds))
    overall = float(snapshot.misfit[NO_FAULT]), snapshot.redundancy
    for total, redundancy in (snapshot.range_test, overall):
        left, spare = np.maximum(total - statistic, 0.0), np.maximum(redundancy - freedom, 0)
        factor = np.maximum(factor, (PRIOR_FREEDOM + left) / (PRIOR_FREEDOM + spare))
    allowance = np.where(freedom > 3, _ALLOWANCES[kinds], 1.0)
    evidence = _chernoff(statistic / (factor * allowance), freedom) + _LOG_PRIOR[kinds]
    return evidence, _chernoff(statistic / factor.min(), freedom) + _LOG_PRIOR[kinds]


def _chernoff(statistic: Vector, freedom: Ints) -> Vector:
    """A bound on -2 ln of a chi-square's tail probability, to compare tests of any dimension."""
    ratio = np.maximum(statistic / np.maximum(freedom, 1), 1.0)
    bound: Vector = freedom * (ratio - 1 - np.log(ratio))
    return bound
