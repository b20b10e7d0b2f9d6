"""The blocks that hold one raw page of a navigation message, in words of 32 bits."""

import struct
from typing import NamedTuple

from surefix.formats.broadcast import pages
from surefix.formats.broadcast.pages import Page
from surefix.formats.sbf.signals import GLONASS_CHANNEL_OFFSET, SATS
from surefix.gnss.keys import BEIDOU, GALILEO, GLONASS, GPS, QZSS, system_of
from surefix.gnss.orbits.broadcast import is_beidou_geo
from surefix.gnss.time import GpsTime

# By block: its system, and the number of its words.
_BLOCKS = {
    "GPSRawCA": (GPS, 10),
    "QZSRawL1CA": (QZSS, 10),
    "GLORawCA": (GLONASS, 3),
    "GALRawFNAV": (GALILEO, 8),
    "GALRawINAV": (GALILEO, 8),
    "GALRawCNAV": (GALILEO, 16),
    "BDSRaw": (BEIDOU, 10),
}
NAMES = frozenset(_BLOCKS)
_STRING_S = 2  # a GLONASS string's length; its block bears the time of its end


class RawPage(NamedTuple):
    sat: int
    glonass_channel: int
    words: list[int]


def read_raw(name: str, block: bytes) -> RawPage | None:
    """None if the page failed the receiver's own check, or its satellite is not known yet."""
    system, count = _BLOCKS[name]
    svid, passed, frequency, *words = struct.unpack_from(f"<14xBB2xBx{count}I", block)
    sat = SATS.get(svid)
    if not passed or sat is None or system_of(sat) != system:
        return None
    return RawPage(sat, frequency - GLONASS_CHANNEL_OFFSET, words)


def page_of(name: str, raw: RawPage, received: GpsTime) -> Page | None:
    bits = pages.of_words(raw.words)
    match name:
        case "GALRawINAV":
            return pages.inav_word(bits.part(0, 114), bits.part(114, 106))
        case "GALRawFNAV":
            return pages.fnav_page(bits)
        case "BDSRaw":
            return pages.beidou_page(bits, bool(is_beidou_geo(raw.sat)))
        case "GLORawCA":
            frame_s = round(received.ns / 1e9) - _STRING_S * bits.part(1, 4).value
            return pages.glonass_string(bits, frame_s)
    return pages.lnav_subframe(raw.words)
