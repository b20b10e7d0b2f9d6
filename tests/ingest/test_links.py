import asyncio
import socket

import pytest

from surefix.ingest import links
from surefix.ingest.address import parse_source
from surefix.ingest.sources import open_source
from tests.support.needs import free_port
from tests.support.wires import reading, serving, until

pytestmark = pytest.mark.usefixtures("quick_retries")


async def test_tcp_reconnects_and_marks_where_each_connection_ended():
    async def echo_and_close(reader, writer):
        writer.write(await reader.readline())

    async with serving(echo_and_close) as port:
        source = open_source(parse_source(f"tcp://127.0.0.1:{port}"), startup=[b"start\n"])
        async with reading(source) as chunks:
            await until(lambda: len(chunks) >= 4)
    assert chunks[:4] == [b"start\n", b"", b"start\n", b""]


async def test_tcp_server_never_mixes_senders_and_replaces_a_silent_one(monkeypatch):
    monkeypatch.setattr(links, "HANDOVER_S", 0.2)
    port = free_port()
    source = open_source(parse_source(f"tcp-server://127.0.0.1:{port}"), startup=[b"hello"])
    async with reading(source) as chunks:
        await until(lambda: source.state == "connected")
        old_reader, old = await asyncio.open_connection("127.0.0.1", port)
        old.write(b"old")
        await until(lambda: chunks)
        _, new = await asyncio.open_connection("127.0.0.1", port)
        new.write(b"new")
        assert await old_reader.read() == b"hello"
        await until(lambda: len(chunks) == 3)
        old.close()
        new.close()
    assert chunks[:3] == [b"old", b"", b"new"]


async def test_a_port_that_is_taken_is_named_and_tried_again():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        source = open_source(parse_source(f"tcp-server://127.0.0.1:{holder.getsockname()[1]}"))
        async with reading(source):
            await until(lambda: source.problem)
            assert source.problem == "address already in use"
            holder.close()
            await until(lambda: source.state == "connected")


async def test_udp_keeps_listening_through_silence():
    port = free_port()
    source = open_source(parse_source(f"udp://127.0.0.1:{port}?timeout_s=0.05"))
    datagrams = [b"one", b"", bytes(40_000)]
    async with reading(source) as chunks:
        await until(lambda: "nothing arrived" in (source.problem or ""))
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", port))
        await until(lambda: len(chunks) == 2)
    assert chunks == [b"one", bytes(40_000)]
    assert source.reconnects == 0
