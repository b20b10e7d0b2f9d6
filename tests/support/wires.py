"""The far ends of a source: a scripted server, a pseudo-terminal, a certificate, and a reader."""

import asyncio
import os
import ssl
import subprocess
import tty
from contextlib import aclosing, asynccontextmanager, suppress

from tests.support.needs import program


async def until(condition, timeout_s=60):
    async with asyncio.timeout(timeout_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


@asynccontextmanager
async def serving(script, tls=None):
    """A loopback server that runs `script(reader, writer)` for each client. Gives its port."""
    tasks = set()

    async def handle(reader, writer):
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await script(reader, writer)
        finally:
            writer.close()

    def accept(reader, writer):
        tasks.add(asyncio.create_task(handle(reader, writer)))

    server = await asyncio.start_server(accept, "127.0.0.1", 0, ssl=tls)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def reading(source, valid=lambda chunk: True):
    """Reads `source` in the background, as the service does. Gives the list of its chunks."""
    chunks = []

    async def read():
        async with aclosing(source.chunks()) as stream:
            async for chunk in stream:
                chunks.append(chunk)
                if chunk and valid(chunk):
                    source.confirm()

    task = asyncio.create_task(read())
    try:
        yield chunks
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Receiver:
    """A pseudo-terminal behind a stable name, as udev gives a USB receiver."""

    def __init__(self, path):
        self.path = path

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.path.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.path.unlink()
        os.close(self.master)
        os.close(self.slave)

    async def send(self, data):
        while data:
            with suppress(BlockingIOError):
                data = data[os.write(self.master, data) :]
            await asyncio.sleep(0.001)

    async def receive(self, size):
        data = b""
        async with asyncio.timeout(60):
            while len(data) < size:
                with suppress(BlockingIOError):
                    data += os.read(self.master, size - len(data))
                await asyncio.sleep(0.005)
        return data


def certified(folder, name="IP:127.0.0.1"):
    """A server's TLS context for `name`, and the file that a client must trust."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    files = ["-addext", f"subjectAltName={name}", "-out", certificate, "-keyout", key]
    subprocess.run([program("openssl"), *options.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context, certificate
