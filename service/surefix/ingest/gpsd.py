"""A receiver that gpsd holds. Asked for raw mode 2, gpsd passes on each packet as it came."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import orjson

from surefix.ingest.address import Address
from surefix.ingest.links import CONNECT_TIMEOUT_S, Link, TcpLink, open_tcp

_MOST_GREETING_BYTES = 65_536
_NOT_GPSD = "the server does not answer as gpsd does"


class _GpsdLink:
    def __init__(self, link: TcpLink) -> None:
        self._link, self._unread = link, b""

    async def read(self) -> bytes:
        unread, self._unread = self._unread, b""
        return unread or await self._link.read()

    async def ask(self, command: bytes, answer: str) -> dict[str, object]:
        """The first report of class `answer`. What follows it is kept for `read`."""
        await self._link.write(command)
        received = 0
        while received < _MOST_GREETING_BYTES:
            line, ended, rest = self._unread.partition(b"\n")
            if not ended:
                self._unread += (data := await self._link.read())
                received += len(data)
                continue
            self._unread = rest
            if (report := _report(line)).get("class") == answer:
                return report
        raise ConnectionError(_NOT_GPSD)


@asynccontextmanager
async def open_gpsd(address: Address) -> AsyncIterator[Link]:
    """Watches one device, so that two receivers' packets never mix."""
    async with open_tcp(address) as connection:
        link = _GpsdLink(connection)
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                device = _choose(await link.ask(b"?DEVICES;\n", "DEVICES"), address.path)
                watch = {"enable": True, "json": False, "raw": 2, "device": device}
                await link.ask(b"?WATCH=%s;\n" % orjson.dumps(watch), "WATCH")
        except TimeoutError:
            raise ConnectionError(_NOT_GPSD) from None
        yield link


def _report(line: bytes) -> dict[str, object]:
    try:
        report = orjson.loads(line)
    except ValueError:
        raise ConnectionError(_NOT_GPSD) from None
    if not isinstance(report, dict):
        raise ConnectionError(_NOT_GPSD)
    if report.get("class") == "ERROR":
        raise ConnectionError(f"gpsd refuses: {report.get('message')!s:.200}")
    return report


def _choose(report: dict[str, object], wanted: str) -> str:
    devices = report.get("devices")
    listed = devices if isinstance(devices, list) else []
    paths = [str(each["path"]) for each in listed if isinstance(each, dict) and "path" in each]
    matching = [path for path in paths if wanted in ("", path.strip("/"))]
    if len(matching) == 1:
        return matching[0]
    if not paths:
        raise ConnectionError("gpsd holds no receiver")
    advice = "gpsd does not hold that device" if wanted else "name one of gpsd's devices in the URL"
    raise ConnectionError(f"{advice}; it holds {', '.join(paths):.300}")
