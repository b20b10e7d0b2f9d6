"""A recorded file played as if it were live, an epoch at a time."""

import asyncio
import datetime
import logging
from collections.abc import AsyncGenerator, Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from surefix.errors import InputError
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.events import Event, ObservationEpoch, RangeCorrections, SsrClocks, SsrOrbits
from surefix.gnss.time import GpsTime
from surefix.ingest.address import Address
from surefix.ingest.pacing import Pacer
from surefix.ingest.source import Chunk, Source
from surefix.recordings import unpacking as stored
from surefix.recordings.files import midday, read_events
from surefix.recordings.kinds import kind_of

_Timed: TypeAlias = tuple[list[GpsTime], Chunk]
_PACING = (ObservationEpoch, RangeCorrections, SsrOrbits, SsrClocks)
_MAX_CHUNK_BYTES = 65_536
_MAX_CHUNK_EVENTS = 256
_CHUNKS_TO_PREPARE = 4
_STEP_BYTES = (16, 512)

log = logging.getLogger(__name__)


class FileSource(Source):
    """Reads on only when its last chunk has been taken, so a slow reader loses nothing."""

    lossless = True

    def __init__(
        self, address: Address, date: datetime.date | None, pacer: Pacer, leads: bool
    ) -> None:
        super().__init__(address)
        self._date = date
        self._pacer = pacer
        # Should a chunk hold several epochs, the base's still come before the rover's.
        self._time_of: Callable[[list[GpsTime]], GpsTime] = max if leads else min
        self._problem: str | None = None
        pacer.join(self, address.speed, leads)

    @property
    def problem(self) -> str | None:
        return self._problem

    async def prepare(self) -> None:
        """Reading an epoch compiles the reader. What is wrong with the file is said later."""

        def read_an_epoch() -> None:
            timed = _timed_chunks(Path(self.address.path), self._date)
            with suppress(InputError), closing(timed):
                any(times for times, _ in islice(timed, _CHUNKS_TO_PREPARE))

        await asyncio.to_thread(read_an_epoch)

    async def chunks(self) -> AsyncGenerator[Chunk]:
        timed = _timed_chunks(Path(self.address.path), self._date)
        loop, reader = asyncio.get_running_loop(), ThreadPoolExecutor(1)
        self.state = "connected"
        try:
            while item := await loop.run_in_executor(reader, next, timed, None):
                times, chunk = item
                if times:
                    await self._pacer.turn(self, self._time_of(times))
                if isinstance(chunk, bytes):
                    self.received_bytes += len(chunk)
                else:
                    self.confirm()
                yield chunk
            self._problem = "the file has ended"
        except InputError as error:
            log.warning("%s", error)
            path = Path(self.address.path)
            self._problem = str(error).replace(str(path), path.name)
        finally:
            self._pacer.leave(self)
            reader.submit(timed.close)  # in its own thread, after any read that is under way
            reader.shutdown(wait=False)
        self.state = "ended"
        yield b""


def _timed_chunks(path: Path, date: datetime.date | None) -> Generator[_Timed]:
    with stored.Source(path) as file:
        if kind_of(file) == "stream":
            yield from _cut_stream(file.chunks, _decoder(date))
            return
    yield from _group_events(read_events(path, date))


def _decoder(date: datetime.date | None) -> StreamDecoder:
    if date is None:
        return StreamDecoder(GpsTime.from_utc(datetime.datetime.now(datetime.UTC)), trusted=False)
    return StreamDecoder(midday(date))


def _cut_stream(blocks: Iterable[bytes], decoder: StreamDecoder) -> Iterator[_Timed]:
    """The bytes as they are, cut just after each epoch. They are decoded only for their time."""
    chunk, step = b"", _STEP_BYTES[0]
    for block in blocks:
        while block:
            piece, block = block[:step], block[step:]
            chunk += piece
            times = _times(decoder.feed(piece))
            if times or len(chunk) >= _MAX_CHUNK_BYTES:
                yield times, chunk
                step = min(max(len(chunk) // 4, _STEP_BYTES[0]), _STEP_BYTES[1])
                chunk = b""
    if chunk:
        yield _times(decoder.flush()), chunk


def _group_events(events: Iterable[Event]) -> Iterator[_Timed]:
    group: list[Event] = []
    for event in events:
        group.append(event)
        if isinstance(event, _PACING) or len(group) == _MAX_CHUNK_EVENTS:
            yield _times([event]), group
            group = []
    if group:
        yield [], group


def _times(events: list[Event]) -> list[GpsTime]:
    return [event.time for event in events if isinstance(event, _PACING)]
