"""C/NAV pages of Galileo E6-B, collected across satellites until they make a HAS message."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surefix.formats.has.reed_solomon import MOST_PAGES, PAGE_BYTES, recover
from surefix.formats.rtcm3.bits import BitReader, MalformedError
from surefix.formats.rtcm3.frames import crc24q
from surefix.gnss.time import GpsTime

WORDS = 16
TESTING, OPERATIONAL, DO_NOT_USE = 0, 1, 3
"""The service's status, which every page repeats."""

_PAGE_BITS = 486  # 14 reserved, a header of 24, the content, and a CRC of 24
_DUMMY_HEADER = bytes.fromhex("af3bc3")
_CORRECTIONS = 1  # the only message type
_COMPLETION_S = 150.0  # after this, a message ID may stand for another message


class Page(NamedTuple):
    status: int
    message_type: int
    message_id: int
    message_size: int
    page_id: int
    content: bytes


def read_page(words: Sequence[int]) -> Page | None:
    """From 16 words of 32 bits, the page's first bit highest. None if it carries nothing."""
    if len(words) != WORDS:
        raise MalformedError(f"an E6 page has {WORDS} words, not {len(words)}")
    bits = int.from_bytes(b"".join(word.to_bytes(4) for word in words)) >> 32 * WORDS - _PAGE_BITS
    octets = bits.to_bytes(61)  # two leading zeros, which the CRC ignores, align the header
    if crc24q(np.frombuffer(octets, np.uint8), 0, len(octets)):
        raise MalformedError("an E6 page fails its CRC")
    header, content = octets[2:5], octets[5 : 5 + PAGE_BYTES]
    if header == _DUMMY_HEADER:
        return None
    status, _, kind, message_id, size, page_id = map(BitReader(header).take, (2, 2, 2, 5, 5, 8))
    return Page(status, kind, message_id, size + 1, page_id, content)


@dataclass(slots=True)
class _Collection:
    size: int
    since: GpsTime | None
    pages: dict[int, bytes] = field(default_factory=dict)


class Assembler:
    """Each message is given once, however many more of its pages come."""

    def __init__(self) -> None:
        self._by_id: dict[int, _Collection] = {}

    def add(self, page: Page, now: GpsTime | None) -> bytes | None:
        unsent = page.page_id == 0 or page.message_size < page.page_id <= MOST_PAGES
        if page.message_type != _CORRECTIONS or unsent:
            return None
        held = self._by_id.get(page.message_id)
        if held is None or not _belongs(page, held, now):
            held = self._by_id[page.message_id] = _Collection(page.message_size, now)
        held.since = held.since or now
        if len(held.pages) == held.size:
            return None
        held.pages[page.page_id] = page.content
        return recover(held.pages) if len(held.pages) == held.size else None


def _belongs(page: Page, held: _Collection, now: GpsTime | None) -> bool:
    expired = now and held.since and abs(now - held.since) > _COMPLETION_S
    differs = held.pages.get(page.page_id, page.content) != page.content
    return page.message_size == held.size and not expired and not differs
