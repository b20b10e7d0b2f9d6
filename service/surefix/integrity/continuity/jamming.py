"""Broad loss of signal: fewer satellites in every system, or less strength in even the best.

An obstacle hides a part of the sky and leaves the rest as it was. A jammer raises the noise of a
whole band, so that the strongest signals lose as much as the weakest.
"""

import math

import numpy as np

from surefix.arrays import Ints, Vector
from surefix.estimation.lookup import starts
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SYSTEMS, system_of
from surefix.gnss.time import GpsTime

_LOSS_DB = 6.0  # interference of three times the thermal noise
_SHARE_LEFT = 0.5
_STRONGEST = 4  # as many as a position needs
_MEMORY_S = 900.0  # the sky changes little in this time
_LEARNING_EPOCHS = 3
_UPPER_BAND_HZ = 1.5e9


class _Band:
    def __init__(self, name: str) -> None:
        self._name = name
        self._counts: Vector = np.zeros(len(SYSTEMS))
        self._strength_dbhz = math.nan

    def loss(self, counts: Vector, strength_dbhz: float, gain: float, enough: bool) -> str | None:
        """A system that is missing altogether is not counted, since its messages may be lost.

        A loss of strength is never learned as usual, nor a loss that leaves too few satellites.
        """
        left = int(counts.sum())
        usual = float(self._counts @ (counts > 0) if left else self._counts.sum())
        drop_db = self._strength_dbhz - strength_dbhz
        lost = usual >= _STRONGEST and left < _SHARE_LEFT * usual
        if drop_db > _LOSS_DB and usual >= _STRONGEST:
            return f"the strongest signals {self._name} are {drop_db:.0f} dB weaker than usual"
        if enough or not lost:
            self._counts += gain * (counts - self._counts)
        if lost:
            return f"only {left} of the usual {usual:.0f} satellites are heard {self._name}"
        if math.isnan(self._strength_dbhz):
            self._strength_dbhz = strength_dbhz
        elif not math.isnan(drop_db):
            self._strength_dbhz -= gain * drop_db
        return None


class SignalLoss:
    def __init__(self) -> None:
        self._bands = _Band("around L1"), _Band("around L2 and L5")
        self._time: GpsTime | None = None
        self._epochs = 0
        self._before: str | None = None

    def test(self, epoch: ObservationEpoch) -> str | None:
        """The loss, once two epochs in a row show one. A single epoch may have come in part."""
        elapsed_s = abs(epoch.time - self._time) if self._time else 0.0
        self._time, self._epochs = epoch.time, self._epochs + 1
        gain = max(1 / self._epochs, min(elapsed_s / _MEMORY_S, 1 / _LEARNING_EPOCHS))
        heard = np.isfinite(epoch.code_m)
        upper = epoch.carrier_hz > _UPPER_BAND_HZ
        lower = epoch.carrier_hz < _UPPER_BAND_HZ
        seen = [_heard(epoch, (heard & band).nonzero()[0]) for band in (upper, lower)]
        enough = max(counts.sum() for counts, _ in seen) > _STRONGEST
        losses = [
            band.loss(counts, strength_dbhz, gain, enough)
            for band, (counts, strength_dbhz) in zip(self._bands, seen, strict=True)
        ]
        loss = (losses[0] or losses[1]) if self._epochs > _LEARNING_EPOCHS else None
        lasting, self._before = self._before and loss, loss
        return lasting


def _heard(epoch: ObservationEpoch, rows: Ints) -> tuple[Vector, float]:
    """The satellites of each system, and the mean C/N0 of the strongest, or NaN."""
    if not len(rows):
        return np.zeros(len(SYSTEMS)), math.nan
    sat = epoch.sat[rows]
    first = starts(sat).nonzero()[0]
    counts = np.bincount(system_of(sat[first]), minlength=len(SYSTEMS)).astype(float)
    best_dbhz = np.fmax.reduceat(epoch.cn0_dbhz[rows], first)
    strongest = sorted(best_dbhz[best_dbhz > 0].tolist())[-_STRONGEST:]
    return counts, sum(strongest) / len(strongest) if strongest else math.nan
