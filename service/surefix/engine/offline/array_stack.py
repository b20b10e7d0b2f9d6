"""A last-in, first-out store on disk, so that the smoother's memory does not grow with the data."""

import json
import math
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

_LENGTH_BYTES = 8


class ArrayStack:
    """Each item is a JSON value and some arrays. Its lengths come last, to be read first."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def push(self, value: object, arrays: Sequence[np.ndarray] = ()) -> None:
        layouts = [(array.dtype.str, array.shape) for array in arrays]
        head = json.dumps([value, layouts], default=list).encode()
        self._file.writelines([array.tobytes() for array in reversed(arrays)])
        self._file.write(head + len(head).to_bytes(_LENGTH_BYTES))

    def pop(self) -> tuple[Any, list[np.ndarray]]:
        value, layouts = json.loads(self._take(int.from_bytes(self._take(_LENGTH_BYTES))))
        return value, [self._array(np.dtype(kind), shape) for kind, shape in layouts]

    def _array(self, kind: np.dtype, shape: list[int]) -> np.ndarray:
        data = bytearray(self._take(kind.itemsize * math.prod(shape)))
        return np.frombuffer(data, kind).reshape(shape)

    def _take(self, size: int) -> bytes:
        start = self._file.seek(-size, 1)
        data = self._file.read(size)
        self._file.seek(start)
        return data
