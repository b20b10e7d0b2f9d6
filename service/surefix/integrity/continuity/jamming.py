"""Broad loss of signal: fewer satellites in every system, or less strength in even the best.

An obstacle hides a part of the sky and leaves the rest as it was. A jammer raises the noise of a
whole band, so that the strongest signals lose as much as the weakest.
"""

import math

import numpy as np

from surefix.arrays import Ints, Vector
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
        self._counts = [0.0] * _SYSTEMS
        self._strength_dbhz = math.nan

    def loss(
        self, counts: list[int], strength_dbhz: float, gain: float, enough: bool
    ) -> str | None:
        """A system that is missing altogether is not counted, since its messages may be lost.

        A loss of strength is never learned as usual, nor a loss that leaves too few satellites.
        """
        left, pairs = sum(counts), list(zip(self._counts, counts, strict=True))
        usual = sum([old for old, new in pairs if new or not left])
        drop_db = self._strength_dbhz - strength_dbhz
        lost = usual >= _STRONGEST and left < _SHARE_LEFT * usual
        if drop_db > _LOSS_DB and usual >= _STRONGEST:
            return f"the strongest signals {self._name} are {drop_db:.0f} dB weaker than usual"
        if enough or not lost:
            self._counts = [old + gain * (new - old) for old, new in pairs]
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
        heard = _heard(epoch)
        enough = max(sum(counts) for counts, _ in heard) > _STRONGEST
        losses = [
            band.loss(*each, gain, enough) for band, each in zip(self._bands, heard, strict=True)
        ]
        loss = (losses[0] or losses[1]) if self._epochs > _LEARNING_EPOCHS else None
        lasting, self._before = self._before and loss, loss
        return lasting


def _heard(epoch: ObservationEpoch) -> list[tuple[list[int], float]]:
    """In each band, the satellites of each system, and the mean C/N0 of the strongest or NaN."""
    signals = system_of(epoch.sat), epoch.sat, epoch.code_m, epoch.carrier_hz, epoch.cn0_dbhz
    found = []
    for upper in (True, False):
        counts, best_dbhz = np.zeros(_SYSTEMS, np.int64), np.zeros(len(epoch.sat) + 1)
        strength_dbhz = _count(*signals, upper, counts, best_dbhz)
        found.append((counts.tolist(), strength_dbhz))
    return found


@compiled
def _count(
    system: Ints,
    sat: Ints,
    code_m: Vector,
    carrier_hz: Vector,
    cn0_dbhz: Vector,
    upper: bool,
    counts: Ints,
    best_dbhz: Vector,
) -> float:
    last = heard = 0  # no satellite is 0
    for row in range(len(sat)):
        in_band = upper == (carrier_hz[row] >= _UPPER_BAND_HZ)
        if in_band and math.isfinite(code_m[row] + carrier_hz[row]):
            if sat[row] != last:
                last, heard = sat[row], heard + 1
                counts[system[row]] += 1
            if cn0_dbhz[row] > best_dbhz[heard]:
                best_dbhz[heard] = cn0_dbhz[row]
    total_dbhz = count = 0.0
    for _ in range(_STRONGEST):
        at = 0
        for other in range(heard + 1):
            at = other if best_dbhz[other] > best_dbhz[at] else at
        total_dbhz, count = total_dbhz + best_dbhz[at], count + (best_dbhz[at] > 0)
        best_dbhz[at] = 0.0
    return total_dbhz / count
