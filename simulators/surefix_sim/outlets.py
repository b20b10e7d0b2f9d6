"""One receiver's byte stream, and the serial line and TCP port that carry it."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import TypeAlias

from surefix.errors import InputError

Listener: TypeAlias = Callable[[bytes], None]
Handler: TypeAlias = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]

_CLIENT_BACKLOG_BYTES = 4 << 20
_SERIAL_BACKLOG_BYTES = 32 << 10


class Feed:
    """Hands a stream to whoever is listening. Like a receiver, it never waits for them."""

    def __init__(self) -> None:
        self.greeting = b""
        """What a newcomer is given first: the station's description and the ephemerides."""
        self.joined = asyncio.Event()
        """Set once anyone has listened."""
        self._listeners: list[Listener] = []

    def send(self, data: bytes) -> None:
        if data:
            for listener in self._listeners:
                listener(data)

    @contextlib.contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        if self.greeting:
            listener(self.greeting)
        self._listeners.append(listener)
        self.joined.set()
        try:
            yield
        finally:
            self._listeners.remove(listener)

    async def relay(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        wrap: Callable[[bytes], bytes] = bytes,
    ) -> None:
        """Serve one client until it leaves or falls far behind. What it sends is ignored."""

        def write(data: bytes) -> None:
            if writer.transport.get_write_buffer_size() > _CLIENT_BACKLOG_BYTES:
                writer.transport.abort()
            elif not writer.is_closing():
                writer.write(wrap(data))

        with self.listening(write):
            while await reader.read(4096):
                pass


@contextlib.asynccontextmanager
async def tcp_server(handler: Handler, host: str, port: int) -> AsyncIterator[int]:
    """Listen, on any free port if `port` is 0, and yield the port. Leaving hangs up on all."""
    clients: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients[writer] = asyncio.current_task()
        try:
            with contextlib.suppress(OSError):
                await handler(reader, writer)
        finally:
            del clients[writer]
            writer.close()

    try:
        server = await asyncio.start_server(serve, host, port)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from error
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        tasks = [task for task in clients.values() if task]
        for writer in clients:
            writer.close()
        if tasks:
            await asyncio.wait(tasks, timeout=1.0)
        for writer in list(clients):
            writer.transport.abort()


@contextlib.contextmanager
def pseudo_terminal(feed: Feed) -> Iterator[str]:
    """Yield the path of a serial device. Bytes that nobody reads are lost, oldest first."""
    import tty  # absent on Windows, where the other outlets still work

    loop = asyncio.get_running_loop()
    ours, device = os.openpty()
    tty.setraw(device)
    os.set_blocking(ours, False)
    backlog = bytearray()

    def flush() -> None:
        with contextlib.suppress(BlockingIOError):
            del backlog[: os.write(ours, backlog)]
        if not backlog:
            loop.remove_writer(ours)

    def write(data: bytes) -> None:
        backlog.extend(data)
        del backlog[:-_SERIAL_BACKLOG_BYTES]
        loop.add_writer(ours, flush)

    def discard_commands() -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(ours, 4096)

    loop.add_reader(ours, discard_commands)
    try:
        with feed.listening(write):
            yield os.ttyname(device)
    finally:
        loop.remove_reader(ours)
        loop.remove_writer(ours)
        os.close(ours)
        os.close(device)
