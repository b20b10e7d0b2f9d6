"""The black box's file format.

A file is a line that names the format, a line of JSON, and records. Each record is a kind, both
clocks, a length, a CRC-32 and a body. The first holds the state at that moment, so every file can
be replayed without those before it. docs/reference/black-box.md is the specification.
"""

import math
import os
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
from surefix.runtime.blackbox import entries, format1, schema, values
from surefix.runtime.protocol import Trust

FORMAT_VERSION = 2
SUFFIX = ".blackbox"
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


class Record(NamedTuple):
    """Its checksum is right, but its body has yet to be read."""

    version: int
    start: int
    kind: type[State | entries.Entry]
    at: Moment
    body: bytes

    def content(self) -> State | entries.Entry:
        if self.version == 1:
            return schema.build(self.kind, format1.entry(_KINDS.index(self.kind), self.body))
        return schema.read(self.kind, self.body) if self.body else schema.build(self.kind, {})

    def __str__(self) -> str:
        return f"the record at byte {self.start}"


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
    entries.Vouched,
    Trust,
    entries.Shelved,
)


def encode_label(label: Label) -> bytes:
    return b"%b%d\n%b\n" % (_MAGIC, FORMAT_VERSION, orjson.dumps(label._asdict()))


def encode_state(group: bytes, pipeline: bytes | None, at: Moment) -> bytes:
    return encode(State(values.deflate(group), pipeline and values.deflate(pipeline)), at)


def encode(entry: State | entries.Entry, at: Moment) -> bytes:
    body = schema.write(entry) if len(entry) else b""
    values.check_size("a record", len(body))
    head = _HEAD.pack(_KINDS.index(type(entry)), at.monotonic_s, at.unix_s, len(body))
    return head + zlib.crc32(body, zlib.crc32(head)).to_bytes(_CRC_BYTES) + body


def read_label(file: BinaryIO) -> tuple[int, Label]:
    """With the format's version."""
    found = re.fullmatch(_MAGIC + rb"([0-9]+)\n", file.readline(64))
    if found is None:
        raise InputError("it is not a Surefix black box; `surefix solve` reads other recordings")
    if not 1 <= (version := int(found[1])) <= FORMAT_VERSION:
        raise InputError(f"it has format {version}, and this version reads 1 to {FORMAT_VERSION}")
    with values.refusing("its label is damaged"):
        return version, schema.build(Label, orjson.loads(file.readline(1024)))


def read_records(path: Path, warn: Callable[[str], None]) -> Iterator[Record]:
    """Up to the end or the first damage, since nothing after a gap could be replayed exactly."""
    with path.open("rb") as file:
        version, _ = read_label(file)
        first = file.tell()
        while head := file.read(_HEAD.size):
            start = file.tell() - len(head)
            kind, monotonic_s, unix_s, length = _HEAD.unpack(head.ljust(_HEAD.size, b"\0"))
            if start == first:
                values.check_size("its first record", length)
            crc = int.from_bytes(file.read(_CRC_BYTES))
            fits = length <= min(values.MAX_BYTES, os.fstat(file.fileno()).st_size - file.tell())
            body = file.read(length if fits else 0)
            if not fits or zlib.crc32(body, zlib.crc32(head)) != crc:
                warn(f"{path}: cut off or damaged at byte {start}; the rest is left out")
                return
            if kind >= len(_KINDS) or not math.isfinite(monotonic_s + unix_s):
                raise InputError(f"the record at byte {start} has an unknown kind or no time")
            if (_KINDS[kind] is State) != (start == first):
                raise InputError("the saved state must be its first record, and no other")
            yield Record(version, start, _KINDS[kind], Moment(monotonic_s, unix_s), body)
