"""Objects over the private socket between the service and its own worker."""

import asyncio
import pickle
from typing import Any, BinaryIO

_LENGTH_BYTES = 4


def pack(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(body).to_bytes(_LENGTH_BYTES) + body


def read(stream: BinaryIO) -> Any:
    """Raises EOFError when the other end has gone."""
    length = int.from_bytes(stream.read(_LENGTH_BYTES))
    if len(body := stream.read(length)) < length:
        raise EOFError
    return pickle.loads(body)


async def receive(stream: asyncio.StreamReader) -> Any:
    """Raises EOFError when the other end has gone."""
    length = int.from_bytes(await stream.readexactly(_LENGTH_BYTES))
    return pickle.loads(await stream.readexactly(length))
