"""One rover's connection. Sending never waits, so a slow one holds up nobody."""

import asyncio
import socket
import time

from surefix.arrays import Vector
from surefix.publish.caster.protocol import Request

MAX_BACKLOG_BYTES = 2**18
STALL_S = 10.0
"""A client that is behind for so long is cut off, since old corrections are of no use."""
_SEND_BUFFER_BYTES = 2**15  # the kernel's own would hold an hour of them


class Client:
    def __init__(self, request: Request, writer: asyncio.StreamWriter) -> None:
        self.request = request
        self.position_m: Vector | None = None
        self.station: str | None = None
        self.station_id: int | None = None
        """On the nearest-station mountpoint: the number by which it knows its base."""
        self.too_slow = False
        self._transport = writer.transport
        self._caught_up_s = time.monotonic()
        connection = writer.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def send(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        backlog_bytes, now_s = self._transport.get_write_buffer_size(), time.monotonic()
        if not backlog_bytes:
            self._caught_up_s = now_s
        if backlog_bytes > MAX_BACKLOG_BYTES or now_s - self._caught_up_s > STALL_S:
            self.too_slow = True
            self.hang_up()
        else:
            self._transport.write(self.request.body(data))

    def hang_up(self) -> None:
        """What it has not yet been sent is dropped."""
        self._transport.abort()
