"""A file's content as chunks, with whatever wraps it recognised by content and taken off."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from types import TracebackType
from typing import Self

from surefix.errors import InputError
from surefix.formats.common import limits, text
from surefix.gnss.events import Skipped
from surefix.recordings import compression
from surefix.recordings.compression import CHUNK_BYTES, Chunks, EndsEarlyError

_HEAD_BYTES = 4096
_DECOMPRESSORS = (
    ("gzip", re.compile(rb"\x1f\x8b\x08"), compression.gunzip),
    ("compress", re.compile(rb"\x1f\x9d[\x09-\x10\x89-\x90]"), compression.uncompress),
    ("bzip2", re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"), compression.bunzip2),
)
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_ENCODINGS = (  # by byte-order mark, or without one by where the zero bytes fall
    ("utf-32", re.compile(rb"\xff\xfe\0\0[\t-~]\0\0\0|\0\0\xfe\xff")),
    ("utf-16", re.compile(rb"\xff\xfe([\t-~]\0){4}|\xfe\xff(\0[\t-~]){4}")),
    ("utf-16-le", re.compile(rb"([\t-~]\0){20}")),
    ("utf-16-be", re.compile(rb"(\0[\t-~]){20}")),
)


class Source:
    """Use it in a `with` block, which also puts the file's name on any InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.head = b""
        """The first few thousand bytes of the content."""
        self.layers: list[str] = []
        """The compressions that were taken off, outermost first."""
        self.losses: list[Skipped] = []
        """Filled when a compressed file proves to be cut off."""
        self.chunks: Iterator[bytes] = iter(())
        self._stack = ExitStack()
        self._size_bytes = self._read_bytes = 0

    def __enter__(self) -> Self:
        try:
            self._open()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.close()
        if isinstance(error, InputError):
            raise type(error)(f"{self.path}: {error}") from None

    def progress(self) -> float:
        """The share of the file on disk that has been read."""
        return min(self._read_bytes / max(self._size_bytes, 1), 1.0)

    def _open(self) -> None:
        try:
            self._file = self._stack.enter_context(self.path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        self._size_bytes = os.fstat(self._file.fileno()).st_size
        self._continue_with(self._stored())
        if self.head.startswith(_ZIP_MARKS):
            self._unwrap("zip", self._unzipped())
        self._decompress()
        self._transcode()
        if b"COMPACT RINEX FORMAT" in self.head[:80]:
            compact = chain([next(self.chunks).lstrip(b"\r\n")], self.chunks)
            self._unwrap("hatanaka", compression.expand_hatanaka(text.with_line_feeds(compact)))
        if not self.head.strip() and len(self.head) < _HEAD_BYTES:
            raise InputError(self.losses[0].detail if self.losses else "the file is empty")

    def _stored(self) -> Chunks:
        try:
            while chunk := self._file.read(CHUNK_BYTES):
                self._read_bytes += len(chunk)
                yield chunk
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None

    def _unzipped(self) -> Chunks:
        for chunk in compression.unzip(self._file):
            self._read_bytes = self._file.tell()
            yield chunk

    def _decompress(self) -> None:
        while found := [entry for entry in _DECOMPRESSORS if entry[1].match(self.head)]:
            if len(self.layers) == limits.COMPRESSION_LAYERS:
                raise InputError(f"more than the limit of {len(self.layers)} layers of compression")
            name, _, decompressor = found[0]
            self._unwrap(name, decompressor(self.chunks))

    def _transcode(self) -> None:
        """Bring text to one byte a column. Only comments and names ever leave ASCII."""
        if self.head.startswith(codecs.BOM_UTF8):
            first = next(self.chunks).removeprefix(codecs.BOM_UTF8)
            self._continue_with(chain([first], self.chunks))
        elif found := [name for name, mark in _ENCODINGS if mark.match(self.head)]:
            texts = codecs.iterdecode(self.chunks, found[0], "replace")
            self._continue_with(each.encode("latin-1", "replace") for each in texts)

    def _unwrap(self, name: str, inner: Chunks) -> None:
        self.layers.append(name)
        self._stack.enter_context(closing(inner))
        self._continue_with(self._limited(inner))

    def _limited(self, chunks: Chunks) -> Chunks:
        size_bytes = 0
        try:
            for chunk in chunks:
                size_bytes += len(chunk)
                _check_expansion(self._read_bytes, size_bytes)
                yield chunk
        except EndsEarlyError as error:
            self.losses.append(Skipped("cut off", str(error)))

    def _continue_with(self, chunks: Iterator[bytes]) -> None:
        first = b""
        while len(first) < _HEAD_BYTES and (chunk := next(chunks, None)) is not None:
            first += chunk
        self.head, self.chunks = first[:_HEAD_BYTES], chain([first], chunks)


def _check_expansion(stored_bytes: int, expanded_bytes: int) -> None:
    if expanded_bytes > limits.DECOMPRESSED_BYTES:
        raise InputError(f"decompresses past the limit of {limits.DECOMPRESSED_BYTES >> 30} GiB")
    if expanded_bytes > max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION_RATIO * stored_bytes):
        raise InputError(
            f"decompresses past the limit of {limits.EXPANSION_RATIO} times its stored size"
        )
