"""Faults that grow slowly, and the quarantine of the satellites that have them."""

import math

import numpy as np

from surefix.arrays import Ints, Mask, Matrix
from surefix.estimation.algebra.lookup import distinct, lookup
from surefix.estimation.dia import Adapted
from surefix.estimation.thresholds import normal_critical
from surefix.estimation.window import LENGTHS, Window
from surefix.filter.adaptation import row_statistics
from surefix.filter.equations import Equations
from surefix.filter.estimate import Estimate
from surefix.frozen import frozen
from surefix.gnss import keys
from surefix.gnss.keys import SAT_LIMIT
from surefix.gnss.time import GpsTime
from surefix.kept import kept
from surefix.measurement.differencing import Measurements
from surefix.stochastic.components import Components

QUARANTINE_S = 60.0
LONGEST_QUARANTINE_S = 960.0
_MOST_OUT = 2  # more suspects than this are a noisy site, and leaving them all out does harm
_BEYOND_SIGMAS = 3.0
_MOST_W = 4.0  # what one epoch may add, so that a single outlier is never taken for a trend
_HYPOTHESES = 2 * len(LENGTHS)
_MEMORY_S = 1800.0
_CELLS, _ALL_NEW = np.arange(_HYPOTHESES)[None], np.ones(_HYPOTHESES)


@frozen
class Trends:
    window: Window
    tests: Matrix
    faulty_sat: int | None
    """The satellite of the likeliest hypothesis, if its test rejects."""
    kind: str
    w: float


class SlowFaults:
    """Tests each channel that carries the position, and each whole satellite, for steps and ramps.

    A satellite is blamed when half its channels or more are beyond their error bars. One bad
    channel of several is left to the local tests.

    Real noise has more slow power than one correlation time describes. So the spread of each
    test is learned over all channels, and a fault must stand out from that.
    """

    def __init__(self, false_alarm_rate: float) -> None:
        self._false_alarm_rate = false_alarm_rate
        self._spread = Components(_HYPOTHESES)
        self._release: Ints = np.zeros(SAT_LIMIT, dtype=np.int64)
        self._term_s = np.zeros(SAT_LIMIT)
        self._out: list[int] = []

    def quarantined(self, time: GpsTime) -> Mask:
        """By satellite number."""
        return self._release > time.ns

    def quarantine(self, sat: int, time: GpsTime, interval_s: float) -> None:
        """A satellite that offends again soon after its return stays out twice as long."""
        again = time - GpsTime(int(self._release[sat])) < LONGEST_QUARANTINE_S
        term_s = max(QUARANTINE_S, 4 * interval_s, 2 * self._term_s[sat] * again)
        self._term_s[sat] = min(term_s, LONGEST_QUARANTINE_S)
        self._release[sat] = (time + float(self._term_s[sat])).ns
        self._out = [*(other for other in self._out if other != sat), sat]
        if len(self._out) > _MOST_OUT:
            first = self._out.pop(0)
            self._release[first] = min(self._release[first], time.ns)

    def test(
        self,
        window: Window,
        adapted: Adapted,
        estimate: Estimate,
        equations: Equations,
        measurements: Measurements,
        elapsed_s: float,
    ) -> Trends:
        member, phase = measurements.satellites[1], measurements.is_phase
        sats, carrying, tested, owner = _tested(measurements.channel, equations.independent)
        row_w = row_statistics(adapted)[: len(phase)]
        sat_w = adapted.satellite_w.copy()
        for fault in adapted.faults:
            if fault.row < len(phase) and carrying[fault.row]:
                sat_w[member[fault.row]] = fault.w
        sat_w[member[equations.left_out]] = 0.0
        window = window.extended(
            tested,
            np.minimum(np.maximum(np.concatenate([sat_w, row_w[carrying]]), -_MOST_W), _MOST_W),
            adapted.fit.statistic,
            adapted.fit.redundancy,
            elapsed_s,
        )
        tests = window.slippage()
        scaled = tests / np.sqrt(np.maximum(self._spread.factors, 1.0))
        critical = normal_critical(self._false_alarm_rate / tests.size)
        key, hypothesis = _largest(scaled)
        if abs(scaled[key, hypothesis]) > critical:
            beyond = _beyond_the_error_bar(adapted, estimate, equations, measurements)
            votes = np.bincount(member, carrying * (beyond - 0.49), len(sats))
            scaled *= np.isin(owner, sats[votes > 0])[:, None]
            key, hypothesis = _largest(scaled)
        w = float(scaled[key, hypothesis])
        kind = "ramp" if hypothesis >= len(LENGTHS) else "satellite"
        return Trends(window, tests, int(owner[key]) if abs(w) > critical else None, kind, w)

    def learn(self, trends: Trends, elapsed_s: float) -> None:
        squares = np.minimum(trends.tests**2, 9 * np.maximum(self._spread.factors, 1.0))
        counts = np.add.reduce(np.sign(squares))
        kept = math.exp(-elapsed_s / _MEMORY_S)
        self._spread.fade(min(kept, 0.99), kept)
        self._spread.learn(_CELLS, np.add.reduce(squares), counts, _ALL_NEW)


@kept
def _tested(channel: Ints, independent: Mask) -> tuple[Ints, Mask, Ints, Ints]:
    """The satellites, the rows that carry the position, and the key and satellite of each test."""
    sat, phase = keys.satellite_of(channel), keys.is_phase(channel)
    sats, carrying = distinct(sat), (phase == (lookup(sat[phase], sat) >= 0)) & independent
    tested = np.concatenate([keys.SATELLITE + sats, channel[carrying]])
    return sats, carrying, tested, np.concatenate([sats, sat[carrying]])


def _largest(tests: Matrix) -> tuple[int, int]:
    return divmod(int(abs(tests).argmax()), _HYPOTHESES)


def _beyond_the_error_bar(
    adapted: Adapted, estimate: Estimate, equations: Equations, measurements: Measurements
) -> Mask:
    """Smooth multipath is a trend too, but the error bar already allows for it."""
    error_m, variance_m2 = estimate.residual_m.copy(), equations.variance_m2 - estimate.explained_m2
    variance_m2 = np.maximum(variance_m2, equations.variance_m2 / 10)
    for fault in adapted.faults:
        if fault.row < len(error_m):
            size_m = fault.size * equations.sigma_m[fault.row]
            error_m[fault.row] = max(error_m[fault.row], size_m, key=abs)
            variance_m2[fault.row] = equations.variance_m2[fault.row]
    for disturbance in equations.disturbances:
        if disturbance.family == keys.RANGE:
            error_m += estimate.mean_of(disturbance.keys)[disturbance.member]
            variance_m2 += disturbance.variance[disturbance.member]
    return error_m**2 > _BEYOND_SIGMAS**2 * variance_m2
