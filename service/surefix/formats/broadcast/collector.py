"""Pages of navigation data, collected until they make an ephemeris."""

from collections.abc import Sequence

from surefix.formats.broadcast import ephemerides, pages
from surefix.formats.broadcast.layouts import D2_PAGE_BITS
from surefix.formats.broadcast.pages import Message, Page
from surefix.gnss.events import Ephemeris, Klobuchar
from surefix.gnss.keys import GPS, system_of
from surefix.gnss.time import GpsTime

_FRAME_S = 30.0
_PAGE_LIFE_S = 300.0  # issue numbers recur, and pages without one go out of date
# The numbers of the pages that hold the ephemeris.
_WANTED: dict[Message, Sequence[int]] = {
    "LNAV": range(1, 4),
    "INAV": range(1, 6),
    "FNAV": range(1, 5),
    "D1": range(1, 4),
    "D2": tuple(D2_PAGE_BITS),
    "FDMA": range(1, 5),
}


class Collector:
    """Each ephemeris is told once, when it is complete or has changed.

    `near` settles the era of GPS and GLONASS ephemerides while the stream states no time.
    """

    def __init__(self, near: GpsTime | None = None) -> None:
        self._near = near
        self._pages: dict[tuple[int, Message], dict[int, tuple[Page, GpsTime | None]]] = {}
        self._told: dict[tuple[int, Message], Ephemeris | Klobuchar] = {}

    def add(
        self, sat: int, page: Page | None, now: GpsTime | None, glonass_channel: int
    ) -> Ephemeris | Klobuchar | None:
        if page is None:
            return None
        if system_of(sat) == GPS and page.number == 4:
            return self._if_new((0, page.message), ephemerides.klobuchar(page.data))
        if page.number not in _WANTED[page.message]:
            return None
        key = sat, page.message
        self._pages.setdefault(key, {})[page.number] = page, now
        return self._if_new(key, self._ephemeris(*key, glonass_channel, now))

    def _ephemeris(
        self, sat: int, message: Message, channel: int, now: GpsTime | None
    ) -> Ephemeris | None:
        held = self._pages[sat, message]
        life_s = _FRAME_S / 2 if message == "FDMA" else _PAGE_LIFE_S
        for number, (_, received) in list(held.items()):
            if now and received and abs(now - received) > life_s:
                del held[number]
        frames = {page.frame for page, _ in held.values()}
        if len(held) < len(_WANTED[message]) or len(frames) > 1:
            return None
        data = pages.joined(held[number][0].data for number in _WANTED[message])
        if message == "FDMA":
            held.clear()
            known = -7 <= channel <= 6
            return ephemerides.glonass(sat, data, channel, now or self._near) if known else None
        if message == "LNAV":
            return ephemerides.lnav(sat, data, now or self._near)
        if message == "INAV" or message == "FNAV":
            ephemeris = ephemerides.galileo(sat, data, message)
        else:
            ephemeris = ephemerides.beidou(sat, data, frames.pop(), message == "D2")
        self._near = ephemeris.toe if ephemeris else self._near  # these count whole weeks
        return ephemeris

    def _if_new(
        self, key: tuple[int, Message], news: Ephemeris | Klobuchar | None
    ) -> Ephemeris | Klobuchar | None:
        if news is None or self._told.get(key) == news:
            return None
        self._told[key] = news
        return news
