"""Lists of like objects, written as JSON straight from arrays and read back only if need be."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

from surefix.arrays import Ints, Matrix
from surefix.compiled import compiled

Row = TypeVar("Row")

GAP = "\0"
"""In a template, it stands for the next number."""
_LARGEST = 9e11  # with up to six decimals this fits an integer; more counts as infinite
_MOST_BYTES = 21
_TEN = np.uint64(10)  # unsigned, or each division would allow for a negative number
_POWERS = _TEN ** np.arange(19, dtype=np.uint64)
_MINUS, _POINT, _ZERO = b"-.0"
_NULL = int.from_bytes(b"null", "little")


class JsonRows(Sequence[Row]):
    """A list that is held as its JSON. It is written without ever building its objects."""

    def __init__(self, template: bytes, columns: Matrix, decimals: Ints) -> None:
        """The gaps take each row's number of each column in turn. What is not finite is null."""
        self._parts = template, columns, decimals

    @cached_property
    def json(self) -> bytes:
        template, columns, decimals = self._parts
        text = np.empty(len(template) + _MOST_BYTES * columns.size, np.uint8)
        return text[: _fill(text, np.frombuffer(template, np.uint8), columns, decimals)].tobytes()

    def fragment(self) -> orjson.Fragment:
        return orjson.Fragment(self.json)

    @cached_property
    def _rows(self) -> list[Row]:
        rows: list[Row] = orjson.loads(self.json)
        return rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._rows == list(other)


@compiled
def _fill(
    text: NDArray[np.uint8], template: NDArray[np.uint8], columns: Matrix, decimals: Ints
) -> int:
    """Returns the length. A number is rounded, and loses its last zeros but for one decimal."""
    end = row = column = 0
    for byte in template:
        if byte:
            text[np.uintp(end)], end = byte, end + 1
            continue
        value, places = columns[column, row], decimals[column]
        row, column = (row, column + 1) if column + 1 < len(columns) else (row + 1, 0)
        if not abs(value) < _LARGEST:
            for k in range(4):
                text[end], end = _NULL >> 8 * k & 0xFF, end + 1
            continue
        if math.copysign(1.0, value) < 0:
            text[end], end = _MINUS, end + 1
        whole, digits = np.uint64(np.rint(abs(value) * _POWERS[places])), 2
        while places > 1 and whole % _TEN == 0:
            whole, places = whole // _TEN, places - 1
        while digits <= places or whole >= _POWERS[digits]:
            digits += 1
        text[end + digits - places] = _POINT
        for k in range(digits):
            text[np.uintp(end + digits - k - (k >= places))] = _ZERO + np.uint8(whole % _TEN)
            whole //= _TEN
        end += digits + 1
    return end
