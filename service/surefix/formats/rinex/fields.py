"""An epoch's block of observation fields as numbers."""

import numpy as np
from numpy.typing import NDArray

from surefix.arrays import Ints, Mask, Matrix
from surefix.compiled import compiled, subroutine

FIELD_COLUMNS = 16  # F14.3, the loss-of-lock digit and the signal strength digit
_POINT_COLUMN = 10
_LINE_FEED, _BLANK, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\n *+-.09"


def parse_fields(lines: list[str], fields: int, indent: int = 0) -> tuple[Matrix, Ints, Mask]:
    """For each line: its values, its loss-of-lock digits, and whether it is well formed.

    Blank, zero and overflowed values are NaN, and so is one further column at the end.
    """
    text = np.frombuffer("\n".join([*lines, ""]).encode("latin-1"), np.uint8)
    shape = len(lines), fields + 1
    parsed = np.empty(shape), np.empty(shape, np.int64), np.empty(len(lines), np.bool_)
    _parse(text, indent, np.empty(indent + fields * FIELD_COLUMNS, np.uint8), *parsed)
    return parsed


@compiled
def _parse(
    text: NDArray[np.uint8],
    indent: int,
    line: NDArray[np.uint8],
    values: Matrix,
    flags: Ints,
    sound: Mask,
) -> None:
    """Each line in turn is cut or filled with blanks to the length of `line`."""
    fields, at = values.shape[1] - 1, 0
    for row in range(len(sound)):
        first = at
        while text[np.uintp(at)] != _LINE_FEED:
            at += 1
        for column in range(len(line)):
            line[column] = text[np.uintp(first + column)] if first + column < at else _BLANK
        at += 1
        values[row, fields], flags[row, fields], sound[row] = np.nan, 0, True
        for index in range(fields):
            start = indent + index * FIELD_COLUMNS
            value = _value(line[start : start + FIELD_COLUMNS])
            if value == np.inf:
                sound[row] = False
            values[row, index] = value if value else np.nan
            flag = line[start + 14]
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
