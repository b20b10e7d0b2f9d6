"""A serial port on the event loop: pyserial sets it up, and its descriptor is used directly."""

import asyncio
import errno
import os
import termios
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import serial

from surefix.ingest.address import Address
from surefix.ingest.links import READ_BYTES


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial calls this on opening, and would discard what a virtual port already holds."""


class SerialLink:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._loop = asyncio.get_running_loop()

    async def read(self) -> bytes:
        while True:
            await self._until(self._loop.add_reader, self._loop.remove_reader)
            with suppress(BlockingIOError):
                if data := os.read(self._descriptor, READ_BYTES):
                    return data
                raise OSError(errno.ENODEV, "a terminal that is ready but empty has hung up")

    async def write(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                await self._until(self._loop.add_writer, self._loop.remove_writer)

    async def _until(self, watch: Callable[..., None], unwatch: Callable[[int], object]) -> None:
        ready = asyncio.Event()
        watch(self._descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            unwatch(self._descriptor)


@asynccontextmanager
async def open_serial(address: Address) -> AsyncIterator[SerialLink]:
    """Raises `OSError` if the device is absent, and from the link once it is unplugged."""
    try:
        port = _Port(
            address.path,
            address.baud,
            address.bytesize,
            address.parity,
            address.stopbits,
            rtscts=address.rtscts,
            timeout=0,
            exclusive=True,
        )
    except (ValueError, termios.error) as error:
        raise ConnectionError(f"the port refuses these settings ({error})") from None
    except serial.SerialException as error:
        if error.errno is None:
            raise ConnectionError("it is not a serial port, or cannot be set up as one") from None
        raise
    try:
        yield SerialLink(port.fileno())
    finally:
        # Closing would block for as long as flow control holds unsent bytes back.
        with suppress(OSError, termios.error):
            if address.rtscts:
                port.reset_output_buffer()
        with suppress(OSError):
            port.close()
