"""What a client asks of a caster, and the answers, in NTRIP 1 and 2."""

import asyncio
import base64
import binascii
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import unquote

from surefix import __version__
from surefix.arrays import Vector
from surefix.formats.nmea.sentence import split
from surefix.gnss.frames import geodetic_to_ecef

MAX_REQUEST_BYTES = 8192
REQUEST_WITHIN_S = 10.0

_REQUEST_LINE = re.compile(r"GET +(?:https?://[^/ ]+)?/?([^ ?]*)\S* +HTTP/1\.[01]")
_ANGLE = re.compile(r"([0-9]{1,3})([0-5][0-9](?:\.[0-9]*)?)")


@dataclass(frozen=True, slots=True)
class Request:
    mountpoint: str
    version: int
    user: str
    password: str
    gga: bytes

    def accepted(self) -> bytes:
        if self.version == 1:
            return b"ICY 200 OK\r\n"
        headers = "Content-Type: gnss/data", "Cache-Control: no-store", "Transfer-Encoding: chunked"
        return _head(2, "200 OK", *headers)

    def body(self, data: bytes) -> bytes:
        return data if self.version == 1 else b"%x\r\n%b\r\n" % (len(data), data)

    def source_table(self, lines: Iterable[str]) -> bytes:
        body = "\r\n".join([*lines, "ENDSOURCETABLE", ""]).encode()
        length = f"Content-Length: {len(body)}"
        if self.version == 1:
            return _head(1, "200 OK", "Content-Type: text/plain", length, table=True) + body
        return _head(2, "200 OK", "Content-Type: gnss/sourcetable", length) + body


def refusal(version: int, status: HTTPStatus, reason: str) -> bytes:
    body = f"{reason}\r\n".encode()
    headers = ["Content-Type: text/plain; charset=utf-8", f"Content-Length: {len(body)}"]
    if status == HTTPStatus.UNAUTHORIZED:
        headers.append('WWW-Authenticate: Basic realm="Surefix"')
    return _head(version, f"{status.value} {status.phrase}", *headers) + body


async def read_request(reader: asyncio.StreamReader) -> Request:
    """Raises ValueError, with a reason for the client, at anything but a whole GET in time."""
    lines: list[str] = []
    try:
        async with asyncio.timeout(REQUEST_WITHIN_S):
            while line := (await reader.readuntil(b"\n")).decode("latin-1").strip():
                lines.append(line)
                if sum(map(len, lines)) > MAX_REQUEST_BYTES:
                    raise asyncio.LimitOverrunError("", 0)
                if not _REQUEST_LINE.fullmatch(lines[0]):
                    break
    except asyncio.LimitOverrunError:
        raise ValueError(f"The request exceeds {MAX_REQUEST_BYTES} bytes") from None
    except (TimeoutError, asyncio.IncompleteReadError):
        raise ValueError(f"No whole request came within {REQUEST_WITHIN_S:g} s") from None
    if not lines or (first := _REQUEST_LINE.fullmatch(lines[0])) is None:
        raise ValueError("This caster answers only GET /MOUNTPOINT HTTP/1.x, and takes no uploads")
    fields = (line.partition(":") for line in lines[1:])
    headers = {name.lower(): value.strip() for name, _, value in fields}
    version = 2 if headers.get("ntrip-version", "").lower().startswith("ntrip/2") else 1
    user, _, password = _credentials(headers.get("authorization", "")).partition(":")
    gga = headers.get("ntrip-gga", "").encode("latin-1")
    return Request(unquote(first[1]), version, user, password, gga)


def gga_position_m(line: bytes) -> Vector | None:
    """On the ellipsoid. None unless the line is a sound GGA sentence with a fix."""
    fields = split(line)
    if fields is None or len(fields) < 7 or not fields[0].endswith("GGA") or fields[6] == "0":
        return None
    angles_rad = []
    for at, hemispheres, limit_deg in ((2, ("N", "S"), 90), (4, ("E", "W"), 180)):
        if (angle := _ANGLE.fullmatch(fields[at])) is None or fields[at + 1] not in hemispheres:
            return None
        if (degrees := int(angle[1]) + float(angle[2]) / 60) > limit_deg:
            return None
        angles_rad.append(math.radians(degrees if fields[at + 1] == hemispheres[0] else -degrees))
    return geodetic_to_ecef(angles_rad[0], angles_rad[1], 0.0)


def _credentials(authorization: str) -> str:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return base64.b64decode(encoded).decode() if scheme.lower() == "basic" else ""
    except (binascii.Error, ValueError):
        return ""


def _head(version: int, status: str, *headers: str, table: bool = False) -> bytes:
    protocol = "SOURCETABLE" if table else f"HTTP/1.{version - 1}"
    lines = [f"{protocol} {status}", f"Server: NTRIP Surefix/{__version__}", *headers]
    if version == 2:
        lines.append("Ntrip-Version: Ntrip/2.0")
    return "\r\n".join([*lines, "Connection: close", "", ""]).encode()
