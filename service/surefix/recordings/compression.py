"""Decompressors that work a chunk at a time, so that no file is ever held whole."""

import bz2
import contextlib
import gzip
import io
import os
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, TypeAlias

from surefix.errors import InputError
from surefix.recordings.compact_ending import CompactEnding

Chunks: TypeAlias = Generator[bytes, None, None]
CHUNK_BYTES = 1 << 16


class EndsEarlyError(Exception):
    """The rest of the data cannot be had. What came before it is good."""


class _ChunkFile(io.RawIOBase):
    """Chunks as the file that the libraries want to read from."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


def _drained(read: Callable[[int], bytes], name: str) -> Chunks:
    try:
        while chunk := read(CHUNK_BYTES):
            yield chunk
    except EOFError:
        raise EndsEarlyError(f"the {name} data stops short of its end") from None
    except (OSError, zlib.error, zipfile.BadZipFile) as error:
        if str(error).startswith("Not a gzipped file"):  # said after the checksum has passed
            raise EndsEarlyError("other bytes follow the gzip data") from None
        raise InputError(f"the {name} data is damaged: {error}") from None


def gunzip(chunks: Iterator[bytes]) -> Chunks:
    with gzip.GzipFile(fileobj=io.BufferedReader(_ChunkFile(chunks))) as file:
        yield from _drained(file.read1, "gzip")


def bunzip2(chunks: Iterator[bytes]) -> Chunks:
    with bz2.BZ2File(io.BufferedReader(_ChunkFile(chunks))) as file:
        yield from _drained(file.read1, "bzip2")


def unzip(file: IO[bytes]) -> Chunks:
    """The one file in an archive. Folders and the resource forks that macOS adds do not count."""
    try:
        with zipfile.ZipFile(file) as archive:
            names = [
                name
                for name in archive.namelist()
                if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX/")
            ]
            if len(names) != 1:
                raise InputError(
                    f"the zip archive must hold one file, but holds {len(names)}"
                    + (f" ({', '.join(map(repr, names[:5]))}); unpack it" if names else "")
                )
            with archive.open(names[0]) as member:
                yield from _drained(member.read, "zip")
    except (zipfile.BadZipFile, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"the zip archive cannot be read: {error}") from None


def uncompress(chunks: Iterator[bytes]) -> Chunks:
    """Unix compress (.Z). The library only pushes, so it writes to a pipe from a thread."""
    import ncompress

    read_end, write_end = os.pipe()

    def push() -> None:
        with os.fdopen(write_end, "wb") as sink:
            ncompress.decompress(io.BufferedReader(_ChunkFile(chunks)), sink)

    with ThreadPoolExecutor(1) as pool, os.fdopen(read_end, "rb") as pipe:
        pushing = pool.submit(push)
        while chunk := pipe.read(CHUNK_BYTES):
            yield chunk
        try:
            pushing.result()
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the compress (.Z) data is damaged: {error}") from None


def expand_hatanaka(chunks: Iterator[bytes]) -> Chunks:
    """Compact RINEX, piped through the program that the hatanaka package carries.

    The package's own functions take and return whole files.
    """
    ending = CompactEnding()
    with (
        tempfile.TemporaryFile() as complaints,
        subprocess.Popen(
            [_crx2rnx(), "-", "-s"],  # -s: after damage, resume at the next full epoch
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=complaints,
        ) as process,
        ThreadPoolExecutor(1) as pool,
    ):
        assert process.stdin and process.stdout
        feeding = pool.submit(_feed, ending.mended(chunks), process.stdin)
        try:
            while chunk := process.stdout.read(CHUNK_BYTES):
                yield chunk
            status = process.wait()
        finally:
            process.kill()
        feeding.result()
        complaints.seek(0)
        complaint = " ".join(complaints.read(200).decode("ascii", "replace").split())
    if status:
        raise EndsEarlyError(f"the Hatanaka data is cut off or damaged: {complaint!r}")
    if ending.is_cut:
        raise EndsEarlyError("the Hatanaka data ends without a line feed: that line is left out")


def _feed(chunks: Iterator[bytes], pipe: IO[bytes]) -> None:
    with contextlib.suppress(BrokenPipeError), pipe:
        for chunk in chunks:
            pipe.write(chunk)


def _crx2rnx() -> Path:
    package = find_spec("hatanaka")
    assert package and package.origin
    return Path(package.origin).parent / "bin" / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
