"""One byte stream to many listeners: TCP in both directions, UDP and serial.

Every listener has a short queue and a task of its own, so a slow one loses only its own data.
"""

import asyncio
import logging
import re
import socket
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from surefix.errors import InputError
from surefix.ingest.address import Address
from surefix.ingest.failures import cause
from surefix.ingest.links import CONNECT_TIMEOUT_S
from surefix.ingest.serial_port import open_serial

MAX_CLIENTS = 64
MAX_AGE_S = 1.0
"""An epoch's data that has waited this long is dropped: it must not arrive late and look new."""
STALL_S = 5.0
RETRY_S = (0.5, 1.0, 2.0, 5.0)

_QUEUE_DEPTH = 256
_SEND_BUFFER_BYTES = 8192  # the kernel's own would hold minutes of old positions
_MAX_LINE_BYTES = 1024
_HTTP_REQUEST = re.compile(rb"[A-Z]+ /")

_log = logging.getLogger(__name__)


class _Listener:
    def __init__(self, address: Address, name: str, depth: int = _QUEUE_DEPTH) -> None:
        self.address, self.name = address, name
        self.lasting: deque[bytes] = deque(maxlen=_QUEUE_DEPTH)
        self.perishable: deque[tuple[float, bytes]] = deque(maxlen=depth)
        self.arrived = asyncio.Event()


class Broadcast:
    """`greeting` is sent to each new listener. `on_line` gets what one says, with who said it."""

    def __init__(
        self,
        addresses: Sequence[Address],
        *,
        greeting: Callable[[], bytes] = bytes,
        on_line: Callable[[bytes, Address, str], object] | None = None,
    ) -> None:
        self.dropped = 0
        """Messages that a slow listener did not get."""
        self._addresses, self._greeting, self._on_line = addresses, greeting, on_line
        self._listeners: set[_Listener] = set()
        self._servers: list[asyncio.Server] = []
        self._tasks: set[asyncio.Future[None]] = set()

    @property
    def clients(self) -> int:
        return len(self._listeners)

    async def start(self) -> None:
        """Raises `InputError` if a port cannot be bound. Other outputs are tried for ever."""
        for address in self._addresses:
            if address.scheme != "tcp-server":
                self._spawn(self._keep_connected(address))
                continue
            try:
                admit = partial(self._admit, address)
                self._servers.append(await asyncio.start_server(admit, address.host, address.port))
            except OSError as error:
                await self.close()
                raise InputError(f"cannot listen at {address}: {cause(error, address)}") from None

    def send(self, data: bytes, *, lasting: bool = False) -> None:
        """Never waits. What is `lasting` does not expire, and goes ahead of the rest."""
        for listener in self._listeners if data else ():
            queue = listener.lasting if lasting else listener.perishable
            self.dropped += len(queue) == queue.maxlen
            if lasting:
                listener.lasting.append(data)
            else:
                listener.perishable.append((time.monotonic(), data))
            listener.arrived.set()

    async def close(self) -> None:
        while self._servers:
            self._servers.pop().close()
        await asyncio.sleep(0)  # what is queued gets its turn
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _spawn(self, work: Awaitable[None]) -> None:
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _admit(
        self, address: Address, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        async def serve() -> None:
            with suppress(OSError):
                await self._over_stream(address, reader, writer)

        if len(self._tasks) < MAX_CLIENTS and self._servers:
            self._spawn(serve())
        else:
            writer.transport.abort()

    async def _keep_connected(self, address: Address) -> None:
        connect = {"tcp": self._over_tcp, "udp": self._over_udp, "serial": self._over_serial}
        failures = 0
        while True:
            began_s = time.monotonic()
            try:
                await connect[address.scheme](address)
            except OSError as error:
                if time.monotonic() - began_s > CONNECT_TIMEOUT_S + STALL_S:
                    failures = 0
                if not failures:
                    _log.warning("output %s: %s; trying on", address, cause(error, address))
            await asyncio.sleep(RETRY_S[min(failures, len(RETRY_S) - 1)])
            failures += 1

    async def _over_tcp(self, address: Address) -> None:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(address.host, address.port)
        await self._over_stream(address, reader, writer)

    async def _over_stream(
        self, address: Address, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        async def write(data: bytes) -> None:
            writer.write(data)
            async with asyncio.timeout(STALL_S):
                await writer.drain()

        try:
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            writer.transport.set_write_buffer_limits(0)
            listener = _Listener(address, connection.getpeername()[0])
            await self._converse(listener, write, partial(reader.read, _MAX_LINE_BYTES))
        finally:
            writer.transport.abort()

    async def _over_udp(self, address: Address) -> None:
        """A datagram for each line. Only the addressee can answer."""
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        family, *_, remote = min(found, key=lambda each: each[0] != socket.AF_INET)

        async def write(data: bytes) -> None:
            for line in data.splitlines(keepends=True):
                with suppress(ConnectionRefusedError):  # nobody listens yet
                    await loop.sock_sendall(sender, line)

        async def read() -> bytes:
            with suppress(ConnectionRefusedError):
                return await loop.sock_recv(sender, _MAX_LINE_BYTES) + b"\n"
            return b"\n"

        with socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            sender.connect(remote)
            await self._converse(_Listener(address, address.host), write, read)

    async def _over_serial(self, address: Address) -> None:
        """Writes no faster than the line sends, and then only the newest epoch."""
        bits_per_byte = 1 + address.bytesize + (address.parity != "N") + address.stopbits

        async def write(data: bytes) -> None:
            await link.write(data)
            await asyncio.sleep(len(data) * bits_per_byte / address.baud)

        async with open_serial(address) as link:
            await self._converse(_Listener(address, address.path, depth=1), write, link.read)

    async def _converse(
        self,
        listener: _Listener,
        write: Callable[[bytes], Awaitable[None]],
        read: Callable[[], Awaitable[bytes]],
    ) -> None:
        """Send and listen until either fails, with its `OSError`."""
        listener.lasting.append(self._greeting())
        self._listeners.add(listener)
        try:
            async with asyncio.TaskGroup() as both:
                both.create_task(self._speak(listener, write))
                both.create_task(self._listen(listener, read))
        except* OSError as failures:
            raise failures.exceptions[0] from None
        finally:
            self._listeners.discard(listener)

    async def _speak(self, listener: _Listener, write: Callable[[bytes], Awaitable[None]]) -> None:
        while True:
            listener.arrived.clear()
            oldest_s = time.monotonic() - MAX_AGE_S
            fresh = [data for born_s, data in listener.perishable if born_s >= oldest_s]
            self.dropped += len(listener.perishable) - len(fresh)
            data = b"".join([*listener.lasting, *fresh])
            listener.lasting.clear()
            listener.perishable.clear()
            await write(data)
            await listener.arrived.wait()

    async def _listen(self, listener: _Listener, read: Callable[[], Awaitable[bytes]]) -> None:
        """A client that shuts its own half of the connection is still served."""
        unfinished = b""
        while data := await read():
            # Any web page can make a browser post to this port, with a command in the body.
            if listener.address.scheme == "tcp-server" and _HTTP_REQUEST.match(unfinished + data):
                raise ConnectionError("an HTTP request")
            *lines, unfinished = (unfinished + data).split(b"\n")
            unfinished = unfinished[-_MAX_LINE_BYTES:]
            for line in lines:
                if self._on_line:
                    self._on_line(line, listener.address, listener.name)
            await asyncio.sleep(0)  # under a flood, reading alone would never let others run
