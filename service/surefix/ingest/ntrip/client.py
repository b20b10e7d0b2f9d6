"""The NTRIP client. Its messages never repeat a caster's answer, which could echo the password."""

import asyncio
import base64
import difflib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from http import HTTPStatus
from urllib.parse import quote

from surefix import __version__
from surefix.ingest.address import Address
from surefix.ingest.links import open_tcp
from surefix.ingest.ntrip import redirection
from surefix.ingest.ntrip.gga import GgaUpload
from surefix.ingest.ntrip.response import Response
from surefix.ingest.ntrip.sourcetable import Mountpoint, parse_sourcetable

MAX_TABLE_BYTES = 16 * 2**20
TABLE_TIMEOUT_S = 30.0

_TABLE_LINES = (b"STR;", b"CAS;", b"NET;", b"ENDSOURCETABLE")
_TABLE_END = b"ENDSOURCETABLE"
_SUGGESTION_TIMEOUT_S = 2.0


class _Request:
    """A GET, which follows redirections. `response` is that of the last caster asked."""

    def __init__(self, address: Address, mountpoint: str, gga: GgaUpload | None) -> None:
        self._asked, self._address, self._gga = address, address, gga
        self._target = f"/{quote(mountpoint)}"
        self._connection = AsyncExitStack()

    async def send(self) -> None:
        await self.aclose()
        self.link = await self._connection.enter_async_context(open_tcp(self._address))
        self.response = Response(self.link)
        gga = self._gga.sentence() if self._gga else b""
        await self.link.write(_request(self._address, self._target, gga))
        if self._gga:
            await self._connection.enter_async_context(self._gga.repeating(self.link))

    async def success(self) -> str:
        """The protocol's name, once a caster has said yes."""
        for left in range(redirection.MOST, -1, -1):
            protocol, code = await self.response.status()
            if code == HTTPStatus.UNAUTHORIZED and self._address.user != self._asked.user:
                raise ConnectionError(
                    "the caster redirects to another that needs credentials, and ours go only "
                    "where the URL says: name that caster itself"
                )
            if code not in redirection.CODES:
                _require_success(code, self._asked)
                return protocol
            if left:
                location = (await self.response.headers()).get("location", "")
                moved = redirection.redirected(self._address, self._target, location)
                self._address, self._target = moved
                await self.send()
        raise ConnectionError(f"the caster redirects more than {redirection.MOST} times")

    async def aclose(self) -> None:
        await self._connection.aclose()


class NtripLink:
    """The answer is read with the first data, so that one silence time-out covers both."""

    def __init__(self, request: _Request, address: Address, gga: GgaUpload) -> None:
        self._request = request
        self._address = address
        self._gga = gga
        self._streaming = False

    @property
    def _response(self) -> Response:
        return self._request.response

    async def read(self) -> bytes:
        if self._streaming:
            return await self._response.read()
        protocol = await self._request.success()
        if protocol != "SOURCETABLE":
            with suppress(OSError):  # again, since some casters discard what precedes their answer
                await self._request.link.write(self._gga.sentence())
        content = (await self._response.headers()).get("content-type", "")
        if protocol == "SOURCETABLE" or "sourcetable" in content:
            raise await self._no_such_mountpoint(b"")
        data = await self._response.read()
        if data.startswith(_TABLE_LINES):
            raise await self._no_such_mountpoint(data)
        if "html" in content and data.lstrip().startswith(b"<"):
            raise ConnectionError("the answer is a web page: check the port and the mountpoint")
        self._streaming = True
        return data

    async def _no_such_mountpoint(self, start: bytes) -> ConnectionError:
        table = bytearray(start)
        with suppress(OSError):
            async with asyncio.timeout(_SUGGESTION_TIMEOUT_S):
                await _read_table(self._response, table)
        names = {each.name.upper(): each.name for each in parse_sourcetable(bytes(table))}
        wanted = self._address.path
        if wanted in names.values():
            advice = "it is listed, so its base is probably offline"
        elif close := difflib.get_close_matches(wanted.upper(), names, n=1):
            advice = f"did you mean {names[close[0]]}?"
        else:
            advice = "`surefix sourcetable` lists the mountpoints"
        return ConnectionError(
            f"the caster sent its source table instead of the mountpoint {wanted}: {advice}"
        )


@asynccontextmanager
async def open_ntrip(address: Address, gga: GgaUpload) -> AsyncIterator[NtripLink]:
    async with aclosing(_Request(address, address.path, gga)) as request:
        await request.send()
        yield NtripLink(request, address, gga)


async def fetch_sourcetable(address: Address) -> list[Mountpoint]:
    """The streams that the caster at `address` lists. Raises `OSError`."""
    table = bytearray()
    try:
        async with (
            asyncio.timeout(address.timeout_s or TABLE_TIMEOUT_S),
            aclosing(_Request(address, "", None)) as request,
        ):
            await request.send()
            await request.success()
            await request.response.headers()
            await _read_table(request.response, table)
    except TimeoutError:
        raise ConnectionError("the caster did not send its source table in time") from None
    mountpoints = parse_sourcetable(bytes(table))
    if not mountpoints and _TABLE_END not in table:
        raise ConnectionError("the answer is not a source table: is this a caster's port?")
    return mountpoints


async def _read_table(response: Response, table: bytearray) -> None:
    """Appends to `table` until its last line, or until the caster ends without one."""
    searched = 0
    while table.find(_TABLE_END, searched) < 0:
        searched = max(0, len(table) - len(_TABLE_END))
        try:
            table += await response.read()
        except ConnectionError:
            return
        if len(table) > MAX_TABLE_BYTES:
            raise ConnectionError(f"the source table exceeds {MAX_TABLE_BYTES >> 20} MiB")


def _request(address: Address, target: str, gga: bytes) -> bytes:
    lines = [
        f"GET {target} HTTP/1.{address.version - 1}",
        f"Host: {address.endpoint}",
        f"User-Agent: NTRIP Surefix/{__version__}",
        "Accept: */*",
        "Connection: close",
    ]
    if address.version == 2:
        lines.append("Ntrip-Version: Ntrip/2.0")
        if gga:
            lines.append(f"Ntrip-GGA: {gga.decode().strip()}")
    if address.user is not None:
        credentials = f"{address.user}:{address.password or ''}".encode()
        lines.append(f"Authorization: Basic {base64.b64encode(credentials).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


def _require_success(code: int, address: Address) -> None:
    if code == HTTPStatus.OK:
        return
    if code == HTTPStatus.UNAUTHORIZED and address.user is None:
        advice = "it needs credentials, as in ntrip://user:password@host"
    elif code == HTTPStatus.UNAUTHORIZED:
        advice = "the user name or password is wrong"
    elif code == HTTPStatus.FORBIDDEN:
        advice = "this account may not use the mountpoint, or is in use elsewhere"
    elif code == HTTPStatus.NOT_FOUND:
        advice = f"there is no mountpoint /{address.path}; `surefix sourcetable` lists them"
    elif code >= HTTPStatus.INTERNAL_SERVER_ERROR:
        advice = "the trouble is at the caster"
    else:
        advice = "check the URL, or try ?version=1"
    phrase = next((f" {known.phrase}" for known in HTTPStatus if known == code), "")
    raise ConnectionError(f"the caster answered {code}{phrase}: {advice}")
