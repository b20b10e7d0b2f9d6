"""The black box's lowest layer: MessagePack, arrays, compression, and the limits on all three."""

import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from surefix.errors import InputError

MAX_BYTES = 2**30
"""Of a record, of a state once it is inflated, and of an array."""
MAX_INFLATION = 256
"""The fastest level of zlib, which the recorder uses, packs even zeros by less than this."""
MAX_CONTAINERS = 2**24
"""Lists, maps and objects in one record."""
MAX_ITEMS = 2**22
"""In one list or map."""
_MAX_DIMENSIONS = 8
_NUMERIC = re.compile("[<>|][biufc][0-9]{1,2}")


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Whatever goes wrong with the content of a file is the file's fault, and is said so."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None
    except Exception as error:
        raise InputError(f"{what}: {type(error).__name__}: {str(error)[:200]}") from None


def pack(value: object, default: Callable[[Any], object] | None = None) -> bytes:
    """`default` turns whatever is not exactly one of MessagePack's types into one."""
    packed: bytes = msgpack.packb(
        value, default=default, strict_types=True, unicode_errors="surrogatepass"
    )
    return packed


def unpack(data: bytes, extension: Callable[[int, bytes], object] = msgpack.ExtType) -> Any:
    """Lists come as tuples, so that they can be the keys of maps."""
    containers = count()

    def counted(container: object) -> object:
        if next(containers) >= MAX_CONTAINERS:
            raise InputError(f"it is over the limit of {MAX_CONTAINERS} lists and maps")
        return container

    return msgpack.unpackb(
        data,
        use_list=False,
        strict_map_key=False,
        unicode_errors="surrogatepass",
        ext_hook=extension,
        list_hook=counted,
        object_hook=counted,
        max_array_len=min(len(data), MAX_ITEMS),
        max_map_len=min(len(data), MAX_ITEMS),
    )


def deflate(data: bytes) -> bytes:
    return zlib.compress(data, 1)


def inflate(data: bytes) -> bytes:
    limit_bytes = min(MAX_INFLATION * len(data), MAX_BYTES)
    inflater = zlib.decompressobj()
    inflated = inflater.decompress(data, limit_bytes + 1)
    if len(inflated) > limit_bytes:
        raise InputError(f"{len(data)} bytes inflate to more than their limit of {limit_bytes}")
    if not inflater.eof:
        raise InputError("its compressed data is cut off")
    return inflated


def array_parts(array: NDArray[Any]) -> dict[str, object]:
    if not _NUMERIC.fullmatch(array.dtype.str):
        raise TypeError(f"an array of {array.dtype} is not one of numbers")
    return {"type": array.dtype.str, "shape": list(array.shape), "data": array.tobytes()}


def array_from(parts: dict[str, Any]) -> NDArray[Any]:
    if not _NUMERIC.fullmatch(parts["type"]):
        raise InputError("an array is not one of numbers")
    return array_of(np.dtype(parts["type"]), parts["shape"], parts["data"])


def array_of(dtype: np.dtype[Any], shape: tuple[int, ...], data: bytes) -> NDArray[Any]:
    """No memory is taken but for the bytes that are really there."""
    if len(shape) > _MAX_DIMENSIONS or not all(type(n) is int and n >= 0 for n in shape):
        raise InputError("an array's shape is not a short list of counts")
    check_size("an array", dtype.itemsize * math.prod(max(n, 1) for n in shape))
    if (size_bytes := dtype.itemsize * math.prod(shape)) != len(data):
        raise InputError(f"an array claims {size_bytes} bytes and has {len(data)}")
    return np.frombuffer(data, dtype).reshape(shape).copy()


def check_size(what: str, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(f"{what} claims {size_bytes} bytes, over the limit of {MAX_BYTES}")
