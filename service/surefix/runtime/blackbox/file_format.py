"""The black box's file format.

A file is a line that names the format, a line of JSON, and records. Each record is a kind, both
clocks, a length, a CRC-32 and a body. The first holds the state at that moment, so every file can
be replayed without those before it.
"""

import re
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import orjson

from surefix import __version__
from surefix.alarms import Moment
from surefix.errors import InputError
from surefix.runtime.blackbox import entries, snapshot

FORMAT_VERSION = 1
SUFFIX = ".blackbox"
MAX_RECORD_BYTES = 2**30
_MAGIC = b"surefix black box "
_HEAD = struct.Struct("<BddI")
_CRC_BYTES = 4


class State(NamedTuple):
    """A group's and its pipeline's, compressed. A worker that has yet to start has none."""

    group: bytes
    pipeline: bytes | None


class Label(NamedTuple):
    run_unix_s: float
    """When the service was started."""
    instance: str
    worker: int
    number: int
    """Counts the instance's files."""
    software: str = __version__


# A kind is stored as its place here, so a new one goes at the end.
_KINDS: tuple[type[State | entries.Entry], ...] = (
    State,
    entries.Received,
    entries.Troubled,
    entries.Ticked,
    entries.Joined,
    entries.Left,
    entries.Acted,
    entries.Warming,
    entries.Lost,
    entries.Announced,
    entries.Dispatched,
    entries.Collected,
)


def encode_label(label: Label) -> bytes:
    return b"%b%d\n%b\n" % (_MAGIC, FORMAT_VERSION, orjson.dumps(label._asdict()))


def encode_state(group: bytes, pipeline: bytes | None, at: Moment) -> bytes:
    return encode(State(zlib.compress(group, 1), pipeline and zlib.compress(pipeline, 1)), at)


def encode(entry: State | entries.Entry, at: Moment) -> bytes:
    body = snapshot.dump(tuple(entry)) if len(entry) else b""
    head = _HEAD.pack(_KINDS.index(type(entry)), at.monotonic_s, at.unix_s, len(body))
    return head + zlib.crc32(body, zlib.crc32(head)).to_bytes(_CRC_BYTES) + body


def inflate(state: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(state, MAX_RECORD_BYTES)
    except zlib.error:
        raise InputError("its saved state is damaged") from None
    if inflater.unconsumed_tail:
        raise InputError(f"its saved state is over the limit of {MAX_RECORD_BYTES} bytes")
    return data


def read_label(file: BinaryIO) -> Label:
    found = re.fullmatch(_MAGIC + rb"([0-9]+)\n", file.readline(64))
    if found is None:
        raise InputError("it is not a Surefix black box; `surefix solve` reads other recordings")
    if int(found[1]) != FORMAT_VERSION:
        raise InputError(f"it has format {int(found[1])}, and this version reads {FORMAT_VERSION}")
    try:
        run_unix_s, instance, worker, number, software = Label(**orjson.loads(file.readline(1024)))
        return Label(float(run_unix_s), str(instance), int(worker), int(number), str(software))
    except (ValueError, TypeError):
        raise InputError("its label is damaged") from None


def read_records(
    path: Path, warn: Callable[[str], None]
) -> Iterator[tuple[Moment, State | entries.Entry]]:
    """Up to the end or the first damage, since nothing after a gap could be replayed exactly."""
    with path.open("rb") as file:
        read_label(file)
        while head := file.read(_HEAD.size):
            start = file.tell() - len(head)
            kind, monotonic_s, unix_s, length = _HEAD.unpack(head.ljust(_HEAD.size, b"\xff"))
            crc = int.from_bytes(file.read(_CRC_BYTES))
            body = file.read(length if length <= MAX_RECORD_BYTES else 0)
            if kind >= len(_KINDS) or zlib.crc32(body, zlib.crc32(head)) != crc:
                warn(f"{path}: cut off or damaged at byte {start}; the rest is left out")
                return
            yield Moment(monotonic_s, unix_s), _KINDS[kind](*snapshot.load(body) if body else ())
