"""A caster's answer, which is HTTP only in NTRIP 2.

Version 1 answers `ICY 200 OK` or `SOURCETABLE 200 OK`, and after `ICY` the data may follow with
no blank line. HTTP libraries refuse both, hence this reader.
"""

import re

from surefix.ingest.links import Link

MAX_HEAD_BYTES = 16_384

_BEGINNINGS = (b"ICY", b"HTTP/", b"SOURCETABLE", b"ERROR")
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/[0-9.]+) +([0-9]{3})\b")
_HEADER = re.compile(rb"([A-Za-z][\w-]{0,40}):([\t -~]*)\r?\n")
_UNFINISHED_HEADER = re.compile(rb"(?:[A-Za-z][\w-]{0,40}(?::[\t -~]*)?)?\r?")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(?:;.*)?")


class Response:
    """Read in order: `status`, `headers`, then `read` again and again."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._buffer = b""
        self._protocol = b""
        self._chunked = False
        self._left_in_chunk = 0

    async def status(self) -> tuple[str, int]:
        """The protocol's name and the status code."""
        while any(word.startswith(self._buffer) for word in _BEGINNINGS):
            await self._fill()
        line = await self._line() if self._buffer.startswith(_BEGINNINGS) else b""
        if line.startswith(b"ERROR"):
            return "ERROR", 401 if b"password" in line.lower() else 400
        if (match := _STATUS.match(line)) is None:
            raise ConnectionError("the answer is not NTRIP: for a plain stream use tcp://")
        self._protocol = match[1]
        return match[1].decode(), int(match[2])

    async def headers(self) -> dict[str, str]:
        """By name, and in lower case but for a location."""
        found: dict[str, str] = {}
        size = 0
        while await self._header_may_follow() and (line := await self._line()):
            if (size := size + len(line)) > MAX_HEAD_BYTES:
                raise ConnectionError(f"the caster's headers exceed {MAX_HEAD_BYTES} bytes")
            name, _, value = line.decode("latin-1").partition(":")
            name, value = name.strip().lower(), value.strip()
            found[name] = value if name == "location" else value.lower()
        self._chunked = "chunked" in found.get("transfer-encoding", "")
        return found

    async def read(self) -> bytes:
        """The next bytes of the body, without waiting for the end of their chunk."""
        if self._chunked and not self._left_in_chunk:
            self._left_in_chunk = await self._chunk_size()
        if not self._buffer:
            await self._fill()
        size = self._left_in_chunk if self._chunked else len(self._buffer)
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        self._left_in_chunk = size - len(data)
        return data

    async def _header_may_follow(self) -> bool:
        if self._protocol != b"ICY":
            return True
        while _UNFINISHED_HEADER.fullmatch(self._buffer):
            await self._fill()
        return self._buffer.startswith((b"\r\n", b"\n")) or bool(_HEADER.match(self._buffer))

    async def _chunk_size(self) -> int:
        line = await self._line() or await self._line()  # a line break ends the previous chunk
        if (match := _CHUNK_SIZE.fullmatch(line)) is None:
            raise ConnectionError("the caster's chunked encoding is broken: try ?version=1")
        if size := int(match[1], 16):
            return size
        raise ConnectionError("the caster ended the stream")

    async def _line(self) -> bytes:
        while b"\n" not in self._buffer:
            await self._fill()
        line, _, self._buffer = self._buffer.partition(b"\n")
        return line.rstrip(b"\r")

    async def _fill(self) -> None:
        if len(self._buffer) > MAX_HEAD_BYTES:
            raise ConnectionError(f"a line from the caster exceeds {MAX_HEAD_BYTES} bytes")
        self._buffer += await self._link.read()
