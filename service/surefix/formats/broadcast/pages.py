"""From the bits that a receiver has demodulated to the numbered pages of each system's message."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from surefix.formats.broadcast.layouts import D2_PAGE_BITS
from surefix.formats.rtcm3.bits import BitReader, Layout, MalformedError, Values
from surefix.formats.rtcm3.frames import crc24q

Message: TypeAlias = Literal["LNAV", "INAV", "FNAV", "D1", "D2", "FDMA"]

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
    message: Message
    number: int
    data: Bits
    frame: int = 0
    """Equal for pages of one frame, where the message has no issue number to match them by."""


def joined(parts: Iterable[Bits]) -> Bits:
    value = size = 0
    for part in parts:
        value, size = value << part.size | part.value, size + part.size
    return Bits(value, size)


def of_words(words: Sequence[int], size: int = 32) -> Bits:
    """The lowest `size` bits of each."""
    return joined(Bits(word, 32).part(32 - size, size) for word in words)


def lnav_subframe(words: Sequence[int]) -> Page | None:
    """Of ten words, the last nine. The receiver has checked parity and undone the inversion."""
    bits = joined(Bits(word, 32).part(2, 24) for word in words)
    if bits.part(0, 8).value != _LNAV_PREAMBLE:
        return None  # CNAV, or a QZSS augmentation message
    return Page("LNAV", bits.part(43, 3).value, bits.part(24, 216))


def inav_word(even: Bits, odd: Bits) -> Page | None:
    """A word lies across an even page part and an odd one, which ends with the CRC of both."""
    if even.part(0, 2).value != 0b00 or odd.part(0, 2).value != 0b10:
        return None  # an alert page
    _check_crc(joined([even, odd]))
    word = joined([even.part(2, 112), odd.part(2, 16)])
    return Page("INAV", word.part(0, 6).value, word.part(6, 122))


def fnav_page(bits: Bits) -> Page:
    _check_crc(bits.part(0, 238))
    return Page("FNAV", bits.part(0, 6).value, bits.part(6, 208))


def beidou_page(sent: Bits, geostationary: bool) -> Page | None:
    """A subframe of D1, or a page of D2's subframe 1. A frame is known by its first second.

    Each of the ten words of 30 bits ends with its parity, which the receiver has checked.
    """
    bits = joined(sent.part(30 * n, 22 if n else 26) for n in range(10))
    subframe, sent_s = bits.part(15, 3).value, bits.part(18, 20).value
    if bits.part(0, 11).value != _BEIDOU_PREAMBLE:
        return None
    if not geostationary:
        return Page("D1", subframe, bits.part(38, 186), sent_s - 6 * (subframe - 1))
    number = bits.part(38, 4).value
    if subframe != 1 or number not in D2_PAGE_BITS:
        return None
    return Page("D2", number, bits.part(42, D2_PAGE_BITS[number]), sent_s - 3 * (number - 1))


def glonass_string(sent: Bits, frame: int) -> Page:
    bits, syndrome = sent.part(0, 85), 0
    for index, position in enumerate(_HAMMING_POSITIONS):
        syndrome ^= position * (bits.value >> index & 1)
    if syndrome or bits.value.bit_count() % 2:
        raise MalformedError("a GLONASS string fails its Hamming check")
    return Page("FDMA", bits.part(1, 4).value, bits.part(5, 72), frame)


def _check_crc(bits: Bits) -> None:
    covered = np.frombuffer(bits.as_bytes(), np.uint8)
    if crc24q(covered, 0, len(covered)):
        raise MalformedError("a Galileo page fails its CRC")
