"""Broad loss of signal: fewer satellites in every system, or less strength in even the best.

An obstacle hides a part of the sky and leaves the rest as it was. A jammer raises the noise of a
whole band, so that the strongest signals lose as much as the weakest.
"""

import math

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.compiled import compiled
from surefix.gnss.events import ObservationEpoch
from surefix.gnss.keys import SYSTEMS, system_of
from surefix.gnss.time import GpsTime

_LOSS_DB = 6.0  # interference of three times the thermal noise
_SHARE_LEFT = 0.5
_STRONGEST = 4  # as many as a position needs
_MEMORY_S = 900.0  # the sky changes little in this time
_LEARNING_EPOCHS = 3
_UPPER_BAND_HZ = 1.5e9
_SYSTEMS = len(SYSTEMS)


class _Band:
    def __init__(self, name: str) -> None:
        self._name = name
        self._counts: Vector = np.zeros(_SYSTEMS)
        self._strength_dbhz = math.nan

    def loss(self, counts: Vector, strength_dbhz: float, gain: float, enough: bool) -> str | None:
        """A system that is missing altogether is not counted, since its messages may be lost.

        A loss of strength is never learned as usual, nor a loss that leaves too few satellites.
        """
        left = int(sum(counts.tolist()))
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
        counts, strengths_dbhz = _heard(
            system_of(epoch.sat), epoch.sat, epoch.code_m, epoch.carrier_hz, epoch.cn0_dbhz
        )
        enough = max(map(sum, counts.tolist())) > _STRONGEST
        losses = [
            band.loss(row, dbhz, gain, enough)
            for band, row, dbhz in zip(self._bands, counts, strengths_dbhz.tolist(), strict=True)
        ]
        loss = (losses[0] or losses[1]) if self._epochs > _LEARNING_EPOCHS else None
        lasting, self._before = self._before and loss, loss
        return lasting


@compiled
def _heard(
    system: Ints, sat: Ints, code_m: Vector, carrier_hz: Vector, cn0_dbhz: Vector
) -> tuple[Matrix, Vector]:
    """In each band, the satellites of each system, and the mean C/N0 of the strongest or NaN."""
    counts, best_dbhz = np.zeros((2, _SYSTEMS)), np.zeros((2, len(sat) + 1))
    last, heard = np.zeros(2, np.int64), np.zeros(2, np.int64)  # no satellite is 0
    for row in range(len(sat)):
        if np.isfinite(code_m[row] + carrier_hz[row]):
            band = int(carrier_hz[row] < _UPPER_BAND_HZ)
            if sat[row] != last[band]:
                last[band], heard[band] = sat[row], heard[band] + 1
                counts[band, system[row]] += 1
            if cn0_dbhz[row] > best_dbhz[band, heard[band]]:
                best_dbhz[band, heard[band]] = cn0_dbhz[row]
    strength_dbhz = np.zeros(2)
    for band in range(2):
        total_dbhz = count = 0.0
        for _ in range(_STRONGEST):
            at = 0
            for other in range(heard[band] + 1):
                at = other if best_dbhz[band, other] > best_dbhz[band, at] else at
            total_dbhz, count = total_dbhz + best_dbhz[band, at], count + (best_dbhz[band, at] > 0)
            best_dbhz[band, at] = 0.0
        strength_dbhz[band] = total_dbhz / count
    return counts, strength_dbhz
