"""The record's two tables: the satellites, and the channels with their tests."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np

from surefix.arrays import Ints, Mask, Matrix, Vector
from surefix.compiled import compiled
from surefix.estimation.reliability import bias_to_noise, minimal_detectable_biases
from surefix.estimation.thresholds import BMethod
from surefix.filter.adjustment import Adjustment
from surefix.formats.json_rows import GAP, JsonRows
from surefix.gnss import keys
from surefix.kept import kept
from surefix.messages import Channel, Satellite

_DECIMALS = {"elevation_deg": 1, "residual_m": 5, "sigma_m": 6, "w": 2, "mdb_m": 5, "bnr": 4}
_ELEVATION, _RESIDUAL, _SIGMA, _W, _MDB, _BNR = range(len(_DECIMALS))
_NUMBERS = ",".join(f'"{name}":{GAP}' for name in _DECIMALS)
_PLACES, _TENTHS = np.array(list(_DECIMALS.values())), np.ones(3, np.int64)


def satellites(adjustment: Adjustment, quarantined: Mask) -> JsonRows[Satellite]:
    """All that are in view, each with the strength of its first signal."""
    measurements, sky = adjustment.measurements, adjustment.measurements.sky
    used, table = np.zeros(len(sky.sats), dtype=np.bool_), np.full((3, len(sky.sats)), np.nan)
    used[measurements.sat_index[adjustment.estimate.kept]] = True
    table[0], table[1] = np.degrees(sky.azimuth_rad).round(1) % 360, np.degrees(sky.elevation_rad)
    table[2][sky.sat_index[::-1]] = sky.cn0_dbhz[::-1]
    return JsonRows(_satellites_template(sky.sats, used, quarantined), table, _TENTHS)


@kept
def _satellites_template(sats: Ints, used: Mask, quarantined: Mask) -> bytes:
    return _array(map(_satellite, sats.tolist(), used.tolist(), quarantined.tolist()))


@cache
def _satellite(sat: int, used: bool, quarantined: bool) -> str:
    flags = f'"used":{used},"quarantined":{quarantined}'.lower()
    angles = f'"azimuth_deg":{GAP},"elevation_deg":{GAP}'
    return f'{{"sat":"{keys.sat_name(sat)}",{angles},"cn0_dbhz":{GAP},{flags}}}'


def channels(adjustment: Adjustment, method: BMethod) -> JsonRows[Channel]:
    """A removed channel shows the size of its fault, and the test that removed it.

    One that is left out shows its residual, and no test.
    """
    measurements, adapted = adjustment.measurements, adjustment.adapted
    sigma_m, left_out = adjustment.equations.sigma_m, adjustment.equations.left_out
    count, noncentrality = len(measurements.channel), method.noncentrality
    mdb = minimal_detectable_biases(adapted.tests, noncentrality)
    bnr = bias_to_noise(adapted.fit, adapted.tests, keys.POSITION, mdb)
    table, residual_m = np.empty((len(_DECIMALS), count)), adjustment.estimate.residual_m
    of_rows = measurements.elevation_rad, residual_m, adjustment.noise.variance_m2
    _tabulate(*of_rows, adapted.tests.w, mdb, bnr, sigma_m, left_out, table)
    for fault in adapted.faults:
        if (row := fault.row) < count:
            table[_RESIDUAL, row] = fault.size * sigma_m[row]
            if not left_out[row]:
                mdb_m = math.sqrt(noncentrality) * fault.size_sigma * sigma_m[row]
                table[_W:, row] = fault.w, mdb_m, 0.0
    return JsonRows(_channels_template(measurements.channel, measurements.signal), table, _PLACES)


@compiled
def _tabulate(
    elevation_rad: Vector,
    residual_m: Vector,
    variance_m2: Vector,
    w: Vector,
    mdb: Vector,
    bnr: Vector,
    sigma_m: Vector,
    left_out: Mask,
    table: Matrix,
) -> None:
    for row in range(len(left_out)):
        tested = math.isfinite(mdb[row]) and not left_out[row]
        table[_ELEVATION, row] = math.degrees(elevation_rad[row])
        table[_RESIDUAL, row], table[_SIGMA, row] = residual_m[row], math.sqrt(variance_m2[row])
        table[_W, row] = w[row] if tested else math.nan
        table[_MDB, row] = mdb[row] * sigma_m[row] if tested else math.nan
        table[_BNR, row] = bnr[row] if tested else math.nan


@kept
def _channels_template(channel: Ints, signal: Ints) -> bytes:
    rows = keys.satellite_of(channel).tolist(), signal.tolist(), keys.is_phase(channel).tolist()
    return _array(map(_channel, *rows))


@cache
def _channel(sat: int, signal: int, is_phase: bool) -> str:
    names = f'"sat":"{keys.sat_name(sat)}","signal":"{keys.signal_name(signal)}"'
    return f'{{{names},"kind":"{"phase" if is_phase else "code"}",{_NUMBERS}}}'


def _array(objects: Iterable[str]) -> bytes:
    return f"[{','.join(objects)}]".encode()
