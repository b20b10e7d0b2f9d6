"""From the 32-bit words of RXM-SFRBX to the numbered pages of each system's message."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from surefix.formats.rtcm3.bits import BitReader, Layout, MalformedError, Values
from surefix.formats.rtcm3.frames import crc24q
from surefix.formats.ubx.layouts import D2_PAGE_BITS

_LNAV_PREAMBLE = 0b10001011
_BEIDOU_PREAMBLE = 0b11100010010
# In a GLONASS string the data bits, from the last, take the Hamming positions that are left over
# by the check bits at the powers of two.
_HAMMING_POSITIONS = (*(1 << n for n in range(7)), 0, *(n for n in range(85) if n & n - 1))


class Bits(NamedTuple):
    value: int
    size: int

    def part(self, start: int, size: int) -> "Bits":
        """Counted from the most significant bit."""
        return Bits(self.value >> self.size - start - size & (1 << size) - 1, size)

    def as_bytes(self) -> bytes:
        """Padded at the front."""
        return self.value.to_bytes(-(-self.size // 8))

    def read(self, layout: Layout) -> Values:
        return BitReader(self.as_bytes(), start=-self.size % 8).read(layout)


class Page(NamedTuple):
    number: int
    data: Bits
    frame: int = 0
    """Equal for pages of one frame, where the message has no issue number to match them by."""


def joined(parts: Iterable[Bits]) -> Bits:
    value = size = 0
    for part in parts:
        value, size = value << part.size | part.value, size + part.size
    return Bits(value, size)


def lnav_subframe(words: Sequence[int]) -> Page | None:
    """Words 2 to 10. The receiver has checked parity and undone the inversion."""
    bits = joined(Bits(word, 32).part(2, 24) for word in words)
    if len(words) != 10 or bits.part(0, 8).value != _LNAV_PREAMBLE:
        return None  # CNAV, or a QZSS augmentation message
    return Page(bits.part(43, 3).value, bits.part(24, 216))


def inav_word(words: Sequence[int]) -> Page | None:
    """A word lies across an even and an odd page part, with one CRC over both."""
    if len(words) not in (8, 9):
        return None
    even, odd = (joined(Bits(word, 32) for word in words[at : at + 4]) for at in (0, 4))
    if even.part(0, 2).value != 0b00 or odd.part(0, 2).value != 0b10:
        return None  # an alert page
    covered = np.frombuffer(joined([even.part(0, 114), odd.part(0, 106)]).as_bytes(), np.uint8)
    if crc24q(covered, 0, len(covered)):
        raise MalformedError("a Galileo page fails its CRC")
    word = joined([even.part(2, 112), odd.part(2, 16)])
    return Page(word.part(0, 6).value, word.part(6, 122))


def beidou_page(words: Sequence[int], geostationary: bool) -> Page | None:
    """A subframe of D1, or a page of D2's subframe 1. A frame is known by its first second."""
    if len(words) != 10:
        return None
    bits = joined(Bits(word, 32).part(2, 22 if n else 26) for n, word in enumerate(words))
    subframe, sent_s = bits.part(15, 3).value, bits.part(18, 20).value
    if bits.part(0, 11).value != _BEIDOU_PREAMBLE:
        return None
    if not geostationary:
        return Page(subframe, bits.part(38, 186), sent_s - 6 * (subframe - 1))
    number = bits.part(38, 4).value
    if subframe != 1 or number not in D2_PAGE_BITS:
        return None
    return Page(number, bits.part(42, D2_PAGE_BITS[number]), sent_s - 3 * (number - 1))


def glonass_string(words: Sequence[int]) -> Page | None:
    """The fourth word is the receiver's count of superframe and frame."""
    if len(words) != 4:
        return None
    bits = joined(Bits(word, 32) for word in words).part(0, 85)
    syndrome = 0
    for index, position in enumerate(_HAMMING_POSITIONS):
        syndrome ^= position * (bits.value >> index & 1)
    if syndrome or bits.value.bit_count() % 2:
        raise MalformedError("a GLONASS string fails its Hamming check")
    return Page(bits.part(1, 4).value, bits.part(5, 72), words[3])
