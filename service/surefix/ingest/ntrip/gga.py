"""Telling a caster where the rover is, so that it can choose or compute a base."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from typing import TypeAlias

from surefix.formats.nmea.sentence import coordinate, number, sentence, time_of_day
from surefix.gnss.events import Xyz
from surefix.gnss.frames import ecef_to_geodetic
from surefix.ingest.address import Address
from surefix.ingest.links import TcpLink

PositionSupplier: TypeAlias = Callable[[], Xyz | None]

NTRIP_INTERVAL_S = 5.0
_POLL_S = 0.1


class GgaUpload:
    """The position in the URL, if there is one, or else the rover's latest."""

    def __init__(self, address: Address, position: PositionSupplier | None) -> None:
        self._address = address
        self._position = position
        wanted = address.scheme.startswith("ntrip") or address.lat_deg is not None
        default_s = NTRIP_INTERVAL_S if wanted else 0.0
        self.interval_s = default_s if address.gga_s is None else address.gga_s

    def sentence(self) -> bytes:
        """Empty while no position is known, or none is to be sent."""
        address, now = self._address, datetime.now(UTC)
        if not self.interval_s:
            return b""
        if address.lat_deg is not None and address.lon_deg is not None:
            return gga_sentence(address.lat_deg, address.lon_deg, address.height_m, now)
        if self._position is None or (ecef_m := self._position()) is None:
            return b""
        lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
        return gga_sentence(math.degrees(lat_rad), math.degrees(lon_rad), height_m, now)

    @asynccontextmanager
    async def repeating(self, link: TcpLink) -> AsyncIterator[None]:
        """Sends a sentence as soon as there is a position, then one in each interval."""
        task = asyncio.create_task(self._repeat(link))
        try:
            yield
        finally:
            task.cancel()

    async def _repeat(self, link: TcpLink) -> None:
        with suppress(OSError):  # the reader reports a lost connection
            while self.interval_s:
                if line := self.sentence():
                    await link.write(line)
                await asyncio.sleep(self.interval_s if line else _POLL_S)


def gga_sentence(lat_deg: float, lon_deg: float, height_m: float, now: datetime) -> bytes:
    """Only the place matters to a caster, so quality, satellites and HDOP are nominal.

    The separation is zero, which makes the altitude ellipsoidal.
    """
    place = coordinate(lat_deg, "NS", 5), coordinate(lon_deg, "EW", 5)
    heights = number(height_m, 2), "M", "0.0", "M"
    return sentence("GPGGA", time_of_day(now), *place, 1, 12, "1.0", *heights, "", "")
