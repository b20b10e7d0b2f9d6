"""Products list one satellite and instant a line; interpolation wants a table."""

from array import array

import numpy as np

from surefix.arrays import Ints, Matrix


def tabulate(
    time_ns: "array[int]", sat: "array[int]", values: "array[float]"
) -> tuple[Ints, Ints, Matrix]:
    """The times, the satellites, and the values by both, NaN where there is no record."""
    times, row = np.unique(np.asarray(time_ns), return_inverse=True)
    sats, column = np.unique(np.asarray(sat), return_inverse=True)
    records = np.asarray(values).reshape(len(sat), -1)
    table = np.full((len(times), len(sats), records.shape[1]), np.nan)
    table[row, column] = records
    return times, sats, table
