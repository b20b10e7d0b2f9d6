"""RXM-SFRBX: pages of navigation data, collected until they make an ephemeris."""

import struct
from collections.abc import Sequence

from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.ubx import ephemerides, pages
from surefix.formats.ubx.layouts import D2_PAGE_BITS
from surefix.formats.ubx.pages import Page
from surefix.formats.ubx.signals import BEIDOU_GEO, GLONASS_CHANNEL_OFFSET, SATS
from surefix.gnss.events import Ephemeris, Klobuchar
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, system_of
from surefix.gnss.time import GpsTime

_HEADER = struct.Struct("<5B3x")  # gnssId, svId, sigId, freqId, number of words
_INAV_SIGNALS = (0, 1, 5)  # E1-B and E5b-I; 0 from firmware that does not tell
_FRAME_S = 30.0
_PAGE_LIFE_S = 300.0  # issue numbers recur, and pages without one go out of date


class Broadcast:
    """Each ephemeris is told once, when it is complete or has changed."""

    def __init__(self, near: GpsTime | None) -> None:
        self._near = near
        self._pages: dict[int, dict[int, tuple[Page, GpsTime | None]]] = {}
        self._told: dict[int, Ephemeris | Klobuchar] = {}

    def read(self, payload: bytes, now: GpsTime | None) -> Ephemeris | Klobuchar | None:
        gnss_id, sv_id, sig_id, freq_id, count = _HEADER.unpack_from(payload)
        if len(payload) != _HEADER.size + 4 * count:
            raise MalformedError(f"its length does not fit {count} words")
        sat = int(SATS[gnss_id, sv_id])
        page = _page(sat, sig_id, struct.unpack_from(f"<{count}I", payload, _HEADER.size))
        if page is None:
            return None
        if system_of(sat) == GPS and page.number == 4:
            return self._if_new(0, ephemerides.klobuchar(page.data))
        if page.number not in _wanted(sat):
            return None
        self._pages.setdefault(sat, {})[page.number] = page, now
        return self._if_new(sat, self._ephemeris(sat, freq_id - GLONASS_CHANNEL_OFFSET, now))

    def _ephemeris(self, sat: int, channel: int, now: GpsTime | None) -> Ephemeris | None:
        system, held = system_of(sat), self._pages[sat]
        life_s = _FRAME_S / 2 if system == GLONASS else _PAGE_LIFE_S
        for number, (_, received) in list(held.items()):
            if now and received and abs(now - received) > life_s:
                del held[number]
        frames = {page.frame for page, _ in held.values()}
        if len(held) < len(_wanted(sat)) or len(frames) > 1:
            return None
        data = pages.joined(held[number][0].data for number in _wanted(sat))
        if system == GLONASS:
            held.clear()
            known = -7 <= channel <= 6
            return ephemerides.glonass(sat, data, channel, now or self._near) if known else None
        if system in (GPS, QZSS):
            return ephemerides.lnav(sat, data, now or self._near)
        if system == GALILEO:
            ephemeris = ephemerides.inav(sat, data)
        else:
            ephemeris = ephemerides.beidou(sat, data, frames.pop(), bool(BEIDOU_GEO[sat]))
        self._near = ephemeris.toe if ephemeris else self._near  # these two count whole weeks
        return ephemeris

    def _if_new(self, key: int, news: Ephemeris | Klobuchar | None) -> Ephemeris | Klobuchar | None:
        if news is None or self._told.get(key) == news:
            return None
        self._told[key] = news
        return news


def _page(sat: int, sig_id: int, words: Sequence[int]) -> Page | None:
    system = system_of(sat)
    if sat and system in (GPS, QZSS):
        return pages.lnav_subframe(words)
    if system == GALILEO and sig_id in _INAV_SIGNALS:
        return pages.inav_word(words)
    if system == BEIDOU:
        return pages.beidou_page(words, bool(BEIDOU_GEO[sat]))
    return pages.glonass_string(words) if system == GLONASS else None


def _wanted(sat: int) -> Sequence[int]:
    """The numbers of the pages that hold the ephemeris."""
    if BEIDOU_GEO[sat]:
        return tuple(D2_PAGE_BITS)
    return range(1, 1 + {GALILEO: 5, GLONASS: 4}.get(system_of(sat), 3))
