"""Open connections: TCP in both directions, and UDP. A lost one raises `OSError`."""

import asyncio
import ipaddress
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from surefix.ingest.address import Address

READ_BYTES = 16_384
CONNECT_TIMEOUT_S = 10.0
HANDOVER_S = 3.0
"""How long a client of ours must be quiet before a waiting one takes its place."""

_MAX_WAITING_CLIENTS = 8
_MAX_DATAGRAM_BYTES = 65_536
_UDP_BUFFER_BYTES = 2**20

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class Link(Protocol):
    async def read(self) -> bytes:
        """What has arrived. It is empty only where one sender ends and another may follow."""


class TcpLink:
    def __init__(self, streams: Streams) -> None:
        self._reader, self._writer = streams

    async def read(self) -> bytes:
        if data := await self._reader.read(READ_BYTES):
            return data
        raise ConnectionError("the other end closed the connection")

    async def write(self, data: bytes) -> None:
        self._writer.write(data)
        await self._writer.drain()


@asynccontextmanager
async def open_tcp(address: Address) -> AsyncIterator[TcpLink]:
    """With TLS, the certificate and its host name are always verified."""
    tls = None
    if address.tls:
        tls = await asyncio.to_thread(ssl.create_default_context, cafile=address.ca_file)
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            streams = await asyncio.open_connection(address.host, address.port, ssl=tls)
    except TimeoutError:
        raise ConnectionError(f"no connection within {CONNECT_TIMEOUT_S:g} s") from None
    try:
        yield TcpLink(streams)
    finally:
        streams[1].transport.abort()


class ListeningLink:
    """Reads one client at a time, so that two senders' bytes never mix."""

    def __init__(self, greeting: bytes) -> None:
        self._greeting = greeting
        self._waiting: asyncio.Queue[Streams] = asyncio.Queue(_MAX_WAITING_CLIENTS)
        self._client: Streams | None = None

    def admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._waiting.full():
            self._waiting.get_nowait()[1].transport.abort()
        self._waiting.put_nowait((reader, writer))

    async def read(self) -> bytes:
        if self._client is None:
            self._client = await self._waiting.get()
            self._client[1].write(self._greeting)
        reader, writer = self._client
        data = b""
        with suppress(OSError):
            data = await self._read_until_replaced(reader)
        if not data:
            writer.transport.abort()
            self._client = None
        return data

    async def _read_until_replaced(self, reader: asyncio.StreamReader) -> bytes:
        """A receiver that restarts leaves its old connection open and silent."""
        while True:
            try:
                async with asyncio.timeout(HANDOVER_S) as quiet:
                    return await reader.read(READ_BYTES)
            except TimeoutError:
                if not quiet.expired() or not self._waiting.empty():
                    return b""

    def close(self) -> None:
        while not self._waiting.empty():
            self._waiting.get_nowait()[1].transport.abort()
        if self._client is not None:
            self._client[1].transport.abort()


@asynccontextmanager
async def open_tcp_server(address: Address, greeting: bytes = b"") -> AsyncIterator[ListeningLink]:
    link = ListeningLink(greeting)
    server = await asyncio.start_server(link.admit, address.host, address.port)
    try:
        yield link
    finally:
        server.close()
        link.close()


class UdpLink:
    def __init__(self, bound: socket.socket) -> None:
        self._socket = bound

    async def read(self) -> bytes:
        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(0)  # under a flood, sock_recv alone would never let others run
            if data := await loop.sock_recv(self._socket, _MAX_DATAGRAM_BYTES):
                return data


@asynccontextmanager
async def open_udp(address: Address) -> AsyncIterator[UdpLink]:
    """Receives at the address, joining it if it is an IPv4 multicast group."""
    loop = asyncio.get_running_loop()
    found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    family, *_, local = min(found, key=lambda each: each[0] != socket.AF_INET)
    with socket.socket(family, socket.SOCK_DGRAM) as bound:
        bound.setblocking(False)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        if family == socket.AF_INET and (group := ipaddress.IPv4Address(local[0])).is_multicast:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group.packed + bytes(4))
        bound.bind(local)
        yield UdpLink(bound)
