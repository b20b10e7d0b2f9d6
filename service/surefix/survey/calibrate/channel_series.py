"""Observed less computed at known coordinates: for each signal, epochs by satellites."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.errors import InputError
from surefix.gnss.keys import GLONASS, SYSTEMS, signal_name, system_of
from surefix.gnss.time import GpsTime
from surefix.measurement.differencing import Measurements

MOST_EPOCHS = 20_000
LONGEST_LAG = 2000
"""In epochs. A longer gap in the data is shortened to this."""
_FEWEST_EPOCHS = 30


@dataclass(frozen=True, slots=True)
class Series:
    """Matrices are (epochs, satellites), evenly spaced in time, with NaN where there is no data."""

    sats: Ints
    signal: int
    kind: Literal["code", "phase", "range"]
    """A range is one receiver's code, with the errors of orbit, clock and atmosphere in it."""
    error_m: Matrix
    elevation_deg: Matrix
    cn0_dbhz: Matrix
    arc: Matrix
    wavelength_m: Vector
    clocked: bool = True
    """Each epoch's errors still hold the receiver's clock."""
    levelled: bool = False
    """Each arc's mean went with its ambiguity, so a constant bias does not show."""

    @property
    def system(self) -> str:
        return SYSTEMS[system_of(int(self.sats[0]))]

    @property
    def name(self) -> str:
        return f"{self.system} {signal_name(self.signal)} {self.kind}"


@dataclass(frozen=True, slots=True)
class Session:
    first: GpsTime
    last: GpsTime
    epochs: int
    interval_s: float
    series: list[Series]
    cut_short: bool


def tabulate(epochs: Iterable[tuple[GpsTime, Measurements]]) -> Session:
    """Of a signal that is tracked in several ways, the commonest is kept."""
    times: list[GpsTime] = []
    chunks: dict[int, list[Matrix]] = {}
    cut_short = False
    for time, rows in epochs:
        if cut_short := len(times) == MOST_EPOCHS:
            break
        columns = rows.sat, rows.signal, rows.is_phase, rows.wavelength_m, rows.value_m
        degrees, arc = np.degrees(rows.elevation_rad), rows.arc % 1_000_003
        table = np.array([np.full(len(arc), len(times)), *columns, degrees, rows.cn0_dbhz, arc])
        for group in np.unique(rows.group).tolist():
            chunks.setdefault(group, []).append(table[:, rows.group == group])
        times.append(time)
    if len(times) < _FEWEST_EPOCHS:
        raise InputError(
            f"a calibration needs at least {_FEWEST_EPOCHS} usable epochs, and there are "
            f"{len(times)}. With a base, only those count that both receivers took at one time"
        )
    steps_s = np.diff([time - times[0] for time in times])
    interval_s = round(float(np.median(steps_s)), 3) or 0.001
    slots = np.cumsum([0, *np.clip(np.rint(steps_s / interval_s), 1, LONGEST_LAG + 1)]).astype(int)
    slots = slots[slots < 2 * MOST_EPOCHS]
    named: dict[str, Series] = {}
    for group in sorted(chunks, key=lambda group: -sum(chunk.size for chunk in chunks[group])):
        table = np.concatenate(chunks.pop(group), axis=1)
        if (kept := table[0] < len(slots)).any():
            series = _series(table[:, kept], slots)
            named.setdefault(series.name, series)
    ordered = sorted(
        named.values(), key=lambda each: (each.kind, system_of(each.sats[0]), each.signal)
    )
    cut_short |= len(slots) < len(times)
    return Session(times[0], times[len(slots) - 1], len(slots), interval_s, ordered, cut_short)


def has_whole_cycles(series: Series) -> bool:
    return bool(system_of(series.sats[0]) != GLONASS)


def _series(table: Matrix, slots: Ints) -> Series:
    epoch, sat, signal, phase = table[:4].astype(np.int64)
    sats, first, column = np.unique(sat, return_index=True, return_inverse=True)
    matrices = np.full((4, slots[-1] + 1, len(sats)), np.nan)
    matrices[:, slots[epoch], column] = table[5:]
    error_m, elevation_deg, cn0_dbhz, arc = matrices
    kind: Literal["code", "phase"] = "phase" if phase[0] else "code"
    return Series(
        sats, int(signal[0]), kind, error_m, elevation_deg, cn0_dbhz, arc, table[4, first]
    )
