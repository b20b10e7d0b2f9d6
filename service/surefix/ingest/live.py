"""A source that keeps itself connected, and knows why when it is not."""

import asyncio
import logging
import random
import time
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager

from surefix.ingest.address import Address
from surefix.ingest.failures import cause
from surefix.ingest.gpsd import open_gpsd
from surefix.ingest.links import Link, TcpLink, open_tcp, open_tcp_server, open_udp
from surefix.ingest.ntrip.client import open_ntrip
from surefix.ingest.ntrip.gga import GgaUpload, PositionSupplier
from surefix.ingest.serial_port import SerialLink, open_serial
from surefix.ingest.source import Chunk, Source

FIRST_DELAY_S = 0.5
SILENCE_S = 10.0
GARBAGE_S = 2.0
"""Bytes that have formed no frame for this long are reported."""

_LONGEST_DELAY_S = {"ntrip": 20.0, "ntrip+tls": 20.0, "tcp": 5.0}  # casters ban eager clients
_LONGEST_LOCAL_DELAY_S = 2.0
_LONGEST_SILENCE_S = 120.0
_GARBAGE_BYTES = 64
_GARBAGE_SILENCES = 6
_COMMAND_PAUSE_S = 0.1

log = logging.getLogger(__name__)


class LiveSource(Source):
    def __init__(
        self, address: Address, startup: Sequence[bytes], position: PositionSupplier | None
    ) -> None:
        super().__init__(address)
        self._startup = startup
        self._gga = GgaUpload(address, position)
        self._listens = address.scheme in ("tcp-server", "udp")
        self._failure: str | None = None
        self._delay_s = FIRST_DELAY_S
        self._learned_silence_s = SILENCE_S
        self._last_data_s: float | None = None
        self._unframed_bytes = 0
        self._unframed_since_s = 0.0

    @property
    def problem(self) -> str | None:
        return self._garbage() if self._unframed_for_s() > GARBAGE_S else self._failure

    def confirm(self) -> None:
        self._delay_s = FIRST_DELAY_S
        self._unframed_bytes = 0
        if self.state == "connected":
            log.info("%s: data flows", self.name)
            self._failure = None
        super().confirm()

    async def chunks(self) -> AsyncGenerator[Chunk]:
        while True:
            self.state = "connecting"
            received_before = self.received_bytes
            try:
                async with self._open() as link:
                    self.state = "connected"
                    while True:
                        yield await self._read(link)
            except OSError as error:
                self._fail(cause(error, self.address))
            self.state = "waiting"
            if self.received_bytes > received_before:
                yield b""
            await self._back_off()
            self.reconnects += 1

    @asynccontextmanager
    async def _open(self) -> AsyncIterator[Link]:
        match self.address.scheme:
            case "serial":
                async with open_serial(self.address) as port:
                    await self._start_up(port)
                    yield port
            case "tcp":
                async with open_tcp(self.address) as peer, self._gga.repeating(peer):
                    await self._start_up(peer)
                    yield peer
            case "tcp-server":
                async with open_tcp_server(self.address, b"".join(self._startup)) as server:
                    yield server
            case "udp":
                async with open_udp(self.address) as datagrams:
                    yield datagrams
            case "gpsd":
                async with open_gpsd(self.address) as daemon:
                    yield daemon
            case _:
                async with open_ntrip(self.address, self._gga) as caster:
                    yield caster

    async def _start_up(self, link: SerialLink | TcpLink) -> None:
        for command in self._startup:
            try:
                async with asyncio.timeout(SILENCE_S):
                    await link.write(command)
            except TimeoutError:
                raise ConnectionError("the receiver does not take its start-up commands") from None
            await asyncio.sleep(_COMMAND_PAUSE_S)

    async def _read(self, link: Link) -> bytes:
        """Raises `OSError` when the connection had better be made anew."""
        while True:
            silence_s = self.address.timeout_s or self._learned_silence_s
            if not self._listens and self._unframed_for_s() > _GARBAGE_SILENCES * silence_s:
                raise ConnectionError(self._garbage())
            try:
                async with asyncio.timeout(silence_s) as silence:
                    data = await link.read()
            except TimeoutError:
                if not silence.expired():
                    raise
                if not self._listens:
                    raise ConnectionError(self._silence(silence_s)) from None
                self._fail(self._silence(silence_s))
                self.state = "connected"
            else:
                self._note_arrival(len(data))
                return data

    def _garbage(self) -> str:
        serial = self.address.scheme == "serial"
        advice = f"is the baud rate {self.address.baud}?" if serial else "is it RTCM, UBX or SBF?"
        return f"bytes arrive that form no valid frame: {advice}"

    def _silence(self, silence_s: float) -> str:
        message = f"nothing arrived for {silence_s:.3g} s"
        if self.state == "connected" and self._gga.interval_s and not self._gga.sentence():
            message += "; if the mountpoint needs a GGA position, add ?lat_deg=...&lon_deg=..."
        return message

    def _note_arrival(self, size: int) -> None:
        now_s = time.monotonic()
        if self._last_data_s is not None:
            # The limit stretches for a stream with an epoch every 30 s, and shrinks back in time.
            gap_s = now_s - self._last_data_s
            wanted_s = max(SILENCE_S, 1.5 * gap_s, self._learned_silence_s - gap_s / 4)
            self._learned_silence_s = min(wanted_s, _LONGEST_SILENCE_S)
        if not self._unframed_bytes:
            self._unframed_since_s = now_s
        self._last_data_s = now_s
        self._unframed_bytes += size
        self.received_bytes += size

    def _unframed_for_s(self) -> float:
        """Up to the latest arrival, since a frame cut short by an outage is no garbage."""
        if self._unframed_bytes < _GARBAGE_BYTES or self._last_data_s is None:
            return 0.0
        until_s = self._last_data_s if self.state == "flowing" else time.monotonic()
        return until_s - self._unframed_since_s

    def _fail(self, reason: str) -> None:
        if reason != self._failure:
            log.warning("%s: %s", self.name, reason)
        self._failure = reason
        self._unframed_bytes = 0

    async def _back_off(self) -> None:
        """The jitter keeps a network's stations from returning to their caster all at once."""
        delay_s = self._delay_s
        longest_s = _LONGEST_DELAY_S.get(self.address.scheme, _LONGEST_LOCAL_DELAY_S)
        self._delay_s = min(2 * delay_s, longest_s)
        await asyncio.sleep(delay_s * random.uniform(0.8, 1.0))
