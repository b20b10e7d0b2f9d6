"""Which hypothesis explains a snapshot best, and which others explain it nearly as well."""

import math
from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Mask, Vector
from surefix.estimation.thresholds import estimated_critical, normal_critical
from surefix.integrity.faults import FAULTS, Fault, Response
from surefix.integrity.hypotheses import FIRST, NO_FAULT
from surefix.integrity.snapshot import PRIOR_FREEDOM, Snapshot

# Errors with no pattern are a fault, and not noise that is still to be learned, only from three
# times the modelled sigma.
_NOISE_ALLOWANCE = 9.0
_SIMPLER = 2 * math.log(10.0)  # a wider fault must be ten times as likely as one or two satellites
_RIVAL_MARGIN = normal_critical(2e-4) ** 2  # the true hypothesis trails by more once in 10,000

NOISE_FREEDOM = 50
"""The learned variances are estimates too, of about so many samples."""

_IS_WIDE = np.array([fault.response is not Response.REMOVE for fault in FAULTS])
_LOG_PRIOR = np.array([2 * math.log(fault.prior / FAULTS[1].prior or 1) for fault in FAULTS])


@dataclass(frozen=True, slots=True)
class Finding:
    """The likeliest fault that spans more than the channel tests can remove."""

    snapshot: Snapshot
    hypothesis: int
    evidence: float
    """Twice the logarithm of its likelihood over that of no fault."""
    rivals: Ints
    """The hypotheses that the data cannot rule out beside it."""
    certain: bool
    """It is significant at the false-alarm rate. Else it is only suspected."""

    @property
    def fault(self) -> Fault:
        return FAULTS[self.snapshot.hypotheses.fault[self.hypothesis]]

    @property
    def struck(self) -> Mask:
        return self.snapshot.hypotheses.strikes(self.hypothesis)

    def explains(self, false_alarm_rate: float) -> bool:
        """With it, the overall test of the snapshot accepts."""
        snapshot, at = self.snapshot, self.hypothesis
        spare = max(snapshot.redundancy - int(snapshot.freedom[at]), 1)
        return bool(
            snapshot.misfit[at] <= estimated_critical(false_alarm_rate, spare, NOISE_FREEDOM)
        )

    @property
    def contested(self) -> bool:
        """A rival of the same kind blames other measurements altogether."""
        hypotheses, struck = self.snapshot.hypotheses, self.struck
        peers = self.rivals[hypotheses.fault[self.rivals] == hypotheses.fault[self.hypothesis]]
        return any(not (hypotheses.strikes(peer) & struck).any() for peer in peers.tolist())


def identify(snapshot: Snapshot, false_alarm_rate: float) -> Finding | None:
    """A fault is suspected from the square root of the false-alarm rate."""
    kinds, statistic = snapshot.hypotheses.fault[FIRST:], snapshot.statistic[FIRST:]
    wide = _IS_WIDE[kinds]
    critical = _critical(wide, false_alarm_rate)
    if statistic[wide].max() <= critical / 2:
        return None
    evidence = _evidence(snapshot, wide)
    score = evidence + _LOG_PRIOR[kinds]
    best = int(np.argmax(np.where(wide, score, -np.inf)))
    if evidence[best] <= critical / 2 or score[best] < score[~wide].max() + _SIMPLER:
        return None
    close = np.flatnonzero(score > score[best] - _RIVAL_MARGIN)
    # Two sides that disagree have the same evidence. The position stays with the stronger.
    equal = close[(kinds[close] == kinds[best]) & (score[close] > score[best] - _SIMPLER)]
    best = int(equal[np.trace(snapshot.cov_m2[FIRST + equal], axis1=1, axis2=2).argmin()])
    certain = bool(evidence[best] > critical)
    return Finding(snapshot, FIRST + best, evidence[best], FIRST + close[close != best], certain)


def not_ruled_out(snapshot: Snapshot, false_alarm_rate: float) -> tuple[Mask, Mask]:
    """The hypotheses that explain the data about as well as the best, and those suspected."""
    kinds = snapshot.hypotheses.fault[FIRST:]
    evidence = _evidence(snapshot, _IS_WIDE[kinds])
    score = evidence + _LOG_PRIOR[kinds]
    suspected = evidence > _critical(_IS_WIDE[kinds], false_alarm_rate) / 2
    return np.pad(score > score.max() - _RIVAL_MARGIN, (FIRST, 0)), np.pad(suspected, (FIRST, 0))


def _critical(wide: Mask, false_alarm_rate: float) -> float:
    return -2 * math.log(false_alarm_rate / np.count_nonzero(wide))


def _evidence(snapshot: Snapshot, wide: Mask) -> Vector:
    """For each hypothesis, in units of the noise that it leaves unexplained.

    `T - q - q ln(T / q)` is Chernoff's bound on -2 ln of the tail probability, so it compares tests
    of any number `q` of degrees of freedom.
    """
    statistic, freedom = snapshot.statistic[FIRST:], snapshot.freedom[FIRST:]
    allowance = np.where(wide & (freedom > 3), _NOISE_ALLOWANCE, 1.0)
    factor, count = np.ones(len(statistic)), np.maximum(freedom, 1)
    for total, redundancy in (
        snapshot.range_test,
        (float(snapshot.misfit[NO_FAULT]), snapshot.redundancy),
    ):
        left, spare = np.maximum(total - statistic, 0.0), np.maximum(redundancy - freedom, 0)
        factor = np.maximum(factor, (PRIOR_FREEDOM + left) / (PRIOR_FREEDOM + spare))
    ratio = np.maximum(statistic / (factor * allowance * count), 1.0)
    evidence: Vector = freedom * (ratio - 1 - np.log(ratio))
    return evidence
