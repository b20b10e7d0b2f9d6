"""RXM-SFRBX: a page of navigation data in words of 32 bits."""

import struct
from collections.abc import Sequence

from surefix.formats.broadcast import pages
from surefix.formats.broadcast.collector import Collector
from surefix.formats.broadcast.pages import Page
from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.ubx.signals import BEIDOU_GEO, GLONASS_CHANNEL_OFFSET, SATS
from surefix.gnss.events import Ephemeris, Klobuchar
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, system_of
from surefix.gnss.time import GpsTime

_HEADER = struct.Struct("<5B3x")  # gnssId, svId, sigId, freqId, number of words
_INAV_SIGNALS = (0, 1, 5)  # E1-B and E5b-I; 0 from firmware that does not tell
_FNAV_SIGNAL = 3


def read_page(
    payload: bytes, collector: Collector, now: GpsTime | None
) -> Ephemeris | Klobuchar | None:
    gnss_id, sv_id, sig_id, freq_id, count = _HEADER.unpack_from(payload)
    if len(payload) != _HEADER.size + 4 * count:
        raise MalformedError(f"its length does not fit {count} words")
    sat = int(SATS[gnss_id, sv_id])
    page = _page(sat, sig_id, struct.unpack_from(f"<{count}I", payload, _HEADER.size))
    return collector.add(sat, page, now, freq_id - GLONASS_CHANNEL_OFFSET)


def _page(sat: int, sig_id: int, words: Sequence[int]) -> Page | None:
    system, bits = system_of(sat), pages.of_words(words)
    if sat and system in (GPS, QZSS) and len(words) == 10:
        return pages.lnav_subframe(words)
    if system == GALILEO and sig_id in _INAV_SIGNALS and len(words) in (8, 9):
        return pages.inav_word(bits.part(0, 114), bits.part(128, 106))
    if system == GALILEO and sig_id == _FNAV_SIGNAL and len(words) == 8:
        return pages.fnav_page(bits)
    if system == BEIDOU and len(words) == 10:
        return pages.beidou_page(pages.of_words(words, 30), bool(BEIDOU_GEO[sat]))
    if system == GLONASS and len(words) == 4:  # the last is the receiver's count of frames
        return pages.glonass_string(bits, words[3])
    return None
