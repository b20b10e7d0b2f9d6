"""An NTRIP caster that answers each client in the version in which it asks."""

import asyncio
import base64
import hmac
from collections.abc import Mapping
from dataclasses import dataclass

from surefix_sim.outlets import Feed

_REQUEST_TIMEOUT_S = 10.0
_SERVER = "Server: NTRIP Surefix simulator"


@dataclass(frozen=True, slots=True)
class Mountpoint:
    feed: Feed
    lat_deg: float
    lon_deg: float


@dataclass(frozen=True, slots=True)
class Caster:
    mountpoints: Mapping[str, Mountpoint]
    credentials: str | None = None
    """As "user:password". The source table is open to all."""

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        request = await _read_request(reader)
        if request is None:
            writer.write(_head("HTTP/1.1 400 Bad Request", "Content-Length: 0"))
            return
        name, headers = request
        version_2 = headers.get("ntrip-version", "").lower() == "ntrip/2.0"
        mountpoint = self.mountpoints.get(name)
        if mountpoint is None and name and version_2:
            writer.write(_head_2("404 Not Found", "Content-Length: 0"))
        elif mountpoint is None:
            writer.write(self._source_table(version_2))
        elif not self._admits(headers.get("authorization", "")):
            challenge = f'WWW-Authenticate: Basic realm="/{name}"'
            writer.write(_head("HTTP/1.1 401 Unauthorized", challenge, "Content-Length: 0"))
        elif version_2:
            writer.write(_head_2("200 OK", "Content-Type: gnss/data", "Transfer-Encoding: chunked"))
            await mountpoint.feed.relay(reader, writer, _chunk)
        else:
            writer.write(b"ICY 200 OK\r\n")
            await mountpoint.feed.relay(reader, writer)

    def _admits(self, authorization: str) -> bool:
        if self.credentials is None:
            return True
        wanted = b"Basic " + base64.b64encode(self.credentials.encode())
        return hmac.compare_digest(authorization.encode("latin-1"), wanted)

    def _source_table(self, version_2: bool) -> bytes:
        authentication = "B" if self.credentials else "N"
        lines = [
            f"STR;{name};Simulated {name.lower()};RTCM 3.3;1006,1033,MSM;2;GNSS;Surefix;;"
            f"{point.lat_deg:.2f};{point.lon_deg:.2f};0;0;Surefix simulator;none;"
            f"{authentication};N;9600;"
            for name, point in self.mountpoints.items()
        ]
        body = "\r\n".join([*lines, "ENDSOURCETABLE", ""]).encode()
        length = f"Content-Length: {len(body)}"
        if version_2:
            return _head_2("200 OK", "Content-Type: gnss/sourcetable", length) + body
        return _head("SOURCETABLE 200 OK", "Content-Type: text/plain", length) + body


async def _read_request(reader: asyncio.StreamReader) -> tuple[str, dict[str, str]] | None:
    """The mountpoint and the headers, or None for anything but a whole GET in good time."""
    try:
        async with asyncio.timeout(_REQUEST_TIMEOUT_S):
            head = await reader.readuntil(b"\r\n\r\n")
    except (TimeoutError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
        return None
    first, *lines = head.decode("latin-1").split("\r\n")
    words = first.split()
    if len(words) != 3 or words[0] != "GET":
        return None
    fields = (line.partition(":") for line in lines)
    return words[1].lstrip("/"), {name.lower(): value.strip() for name, _, value in fields}


def _head(status: str, *headers: str) -> bytes:
    return "\r\n".join([status, _SERVER, *headers, "Connection: close", "", ""]).encode()


def _head_2(status: str, *headers: str) -> bytes:
    return _head(f"HTTP/1.1 {status}", "Ntrip-Version: Ntrip/2.0", *headers)


def _chunk(data: bytes) -> bytes:
    return b"%x\r\n%b\r\n" % (len(data), data)
