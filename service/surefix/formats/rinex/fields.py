"""An epoch's block of observation fields as numbers."""

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Mask, Matrix
from surefix.compiled import compiled, subroutine

FIELD_COLUMNS = 16  # F14.3, the loss-of-lock digit and the signal strength digit
_POINT_COLUMN = 10
_BLANK, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b" *+-.09"


def parse_fields(lines: list[str], fields: int, indent: int = 0) -> tuple[Matrix, Ints, Mask]:
    """For each line: its values, its loss-of-lock digits, and whether it is well formed.

    Blank, zero and overflowed values are NaN, and so is one further column at the end.
    """
    width = indent + fields * FIELD_COLUMNS
    text = f"%-{width}.{width}s" * len(lines) % tuple(lines)
    block = np.frombuffer(text.encode("latin-1"), np.uint8).reshape(len(lines), width)
    shape = len(lines), fields + 1
    parsed = np.empty(shape), np.empty(shape, np.int64), np.empty(len(lines), np.bool_)
    _parse(block, indent, *parsed)
    return parsed


@compiled
def _parse(block: NDArray[np.uint8], indent: int, values: Matrix, flags: Ints, sound: Mask) -> None:
    fields = values.shape[1] - 1
    for row in range(len(block)):
        values[row, fields], flags[row, fields], sound[row] = np.nan, 0, True
        for index in range(fields):
            start = indent + index * FIELD_COLUMNS
            value = _value(block[row, start : start + FIELD_COLUMNS])
            if value == np.inf:
                sound[row] = False
            values[row, index] = value if value else np.nan
            flag = block[row, start + 14]
            flags[row, index] = flag - _ZERO if _ZERO <= flag <= _NINE else 0


@subroutine
def _value(field: NDArray[np.uint8]) -> float:
    """Infinity unless the field is F14.3: a shifted or cut line must not give a number."""
    start = 0
    while start < 14 and field[start] == _BLANK:
        start += 1
    if start == 14 or (field[0] == _STAR and field[13] == _STAR):
        return 0.0
    sign = -1 if field[start] == _MINUS else 1
    if field[start] == _MINUS or field[start] == _PLUS:
        start += 1
    thousandths = 0
    for column in range(start, 14):
        if _ZERO <= field[column] <= _NINE:
            thousandths = 10 * thousandths + int(field[column]) - _ZERO
        elif field[column] != _POINT or (column != _POINT_COLUMN and thousandths):
            return np.inf
    if thousandths and field[_POINT_COLUMN] != _POINT:
        return np.inf
    return sign * thousandths / 1000
