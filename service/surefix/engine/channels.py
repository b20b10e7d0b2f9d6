"""The record's channels: each code's and phase's residual, test and minimal detectable bias."""

import math
from functools import cache

import numpy as np

from surefix.arrays import Ints
from surefix.estimation.reliability import bias_to_noise, minimal_detectable_biases
from surefix.estimation.thresholds import BMethod
from surefix.filter.adaptation import row_statistics
from surefix.filter.adjustment import Adjustment
from surefix.formats.json_rows import GAP, JsonRows
from surefix.gnss import keys
from surefix.kept import kept
from surefix.messages import Channel

_DECIMALS = {"elevation_deg": 1, "residual_m": 5, "sigma_m": 6, "w": 2, "mdb_m": 5, "bnr": 4}
_NUMBERS = ",".join(f'"{name}":{GAP}' for name in _DECIMALS)
_PLACES = np.array(list(_DECIMALS.values()))


def channels(adjustment: Adjustment, method: BMethod) -> JsonRows[Channel]:
    """A removed channel shows the size of its fault, and the test that removed it.

    One that is left out shows its residual, and no test.
    """
    measurements, adapted, equations = (
        adjustment.measurements,
        adjustment.adapted,
        adjustment.equations,
    )
    count, sigma_m, noncentrality = (
        len(measurements.channel),
        equations.sigma_m,
        method.noncentrality,
    )
    mdb = minimal_detectable_biases(adapted.tests, noncentrality)
    table = np.array(
        [
            np.degrees(measurements.elevation_rad),
            adjustment.estimate.residual_m,
            np.sqrt(adjustment.noise.variance_m2),
            row_statistics(adapted)[:count],
            (mdb * sigma_m)[:count],
            bias_to_noise(adapted.fit, adapted.tests, keys.POSITION, mdb)[:count],
        ]
    )
    residual_m, w, mdb_m, bnr = table[1], table[3], table[4], table[5]
    for fault in adapted.faults:
        if (row := fault.row) < count:
            residual_m[row], bnr[row] = fault.size * sigma_m[row], 0.0
            mdb_m[row] = math.sqrt(noncentrality) * fault.size_sigma * sigma_m[row]
    mdb_m[equations.left_out] = bnr[equations.left_out] = np.inf
    w[np.isinf(mdb_m)] = np.nan
    return JsonRows(_template(measurements.channel, measurements.signal), table, _PLACES)


@kept
def _template(channel: Ints, signal: Ints) -> bytes:
    rows = keys.satellite_of(channel).tolist(), signal.tolist(), keys.is_phase(channel).tolist()
    return f"[{','.join(map(_object, *rows))}]".encode()


@cache
def _object(sat: int, signal: int, is_phase: bool) -> str:
    names = f'"sat":"{keys.sat_name(sat)}","signal":"{keys.signal_name(signal)}"'
    return f'{{{names},"kind":"{"phase" if is_phase else "code"}",{_NUMBERS}}}'
