"""Messages as 30-bit words with GPS's parity, carried six bits to the byte.

Bits are held as text of "0" and "1": a message may begin at any bit, and text can be searched.
"""

import re
from dataclasses import dataclass

DATA_BITS = 24
MAX_WORDS = 31
Z_COUNTS_PER_HOUR = 6000

_WORD_BITS = 30
_DATA_MASK = (1 << DATA_BITS) - 1
_PREAMBLE = 0b01100110
_PREAMBLE_EITHER_WAY_UP = re.compile("01100110|10011001")

# For each parity bit: which of the previous word's last two bits, and which data bits, it sums.
# IS-GPS-200, table 20-XIV.
_PARITY_EQUATIONS = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = tuple(
    1 << (DATA_BITS + 30 - carried) | sum(1 << (DATA_BITS - bit) for bit in bits)
    for carried, bits in _PARITY_EQUATIONS
)
# A byte is 01, then six bits in reverse order. Any other byte carries nothing.
_BITS_OF_BYTE = tuple(f"{byte & 63:06b}"[::-1] if byte >> 6 == 1 else "" for byte in range(256))
_BYTE_OF_BITS = {bits: byte for byte, bits in enumerate(_BITS_OF_BYTE) if bits}


@dataclass(frozen=True, slots=True)
class Message:
    type: int
    station_id: int
    z_count: int
    """The time within the hour, in steps of 0.6 s."""
    sequence: int
    health: int
    body: str
    """The data bits of the words after the header."""


def unsigned(bits: str) -> int:
    return int(bits, 2)


def signed(bits: str) -> int:
    return int(bits, 2) - (int(bits[0]) << len(bits))


def bits_of(value: int, width: int) -> str:
    return f"{value % (1 << width):0{width}b}"


def _word(data: int, carried: int) -> int:
    """24 data bits as sent after a word that ended in the two bits `carried`."""
    summed = carried << DATA_BITS | data
    word = data ^ _DATA_MASK if carried & 1 else data
    for mask in _PARITY_MASKS:
        word = word << 1 | (summed & mask).bit_count() & 1
    return word


def _data(word: int, carried: int) -> int | None:
    data = word >> 6 ^ _DATA_MASK if carried & 1 else word >> 6
    return data if _word(data, carried) == word else None


class MessageWriter:
    """Messages to bytes. Parity runs on from one message into the next."""

    def __init__(self) -> None:
        self._carried = 0

    def write(self, message: Message) -> bytes:
        count = -(-len(message.body) // DATA_BITS)
        header = (
            (_PREAMBLE, 8), (message.type, 6), (message.station_id, 10),
            (message.z_count, 13), (message.sequence, 3), (count, 5), (message.health, 3),
        )  # fmt: skip
        data = "".join(bits_of(*field) for field in header) + message.body + "10" * 12
        sent = ""
        for start in range(0, (2 + count) * DATA_BITS, DATA_BITS):
            word = _word(unsigned(data[start : start + DATA_BITS]), self._carried)
            self._carried = word & 3
            sent += bits_of(word, _WORD_BITS)
        return bytes(_BYTE_OF_BITS[sent[start : start + 6]] for start in range(0, len(sent), 6))


class MessageReader:
    """Bytes to messages, however the bytes are cut. It holds back at most one message."""

    def __init__(self) -> None:
        self._bits = ""
        self._lost_bits = 0

    def feed(self, data: bytes) -> list[tuple[int, Message]]:
        """Each whole message, with the number of bits that were passed over before it."""
        bits = self._bits + "".join(map(_BITS_OF_BYTE.__getitem__, data))
        found = []
        settled = search_from = 0
        while preamble := _PREAMBLE_EITHER_WAY_UP.search(bits, search_from):
            search_from = start = preamble.start()
            checked = _checked_data(bits, start)
            if checked is None:
                search_from += 1
            elif not checked:
                break
            else:
                found.append((self._lost_bits + start - settled, _message(checked)))
                self._lost_bits = 0
                settled = search_from = start + len(checked) // DATA_BITS * _WORD_BITS
        else:
            search_from = max(search_from, len(bits) - 7)  # a preamble may have begun
        self._lost_bits += search_from - settled
        self._bits = bits[search_from:]
        return found


def _checked_data(bits: str, start: int) -> str | None:
    """The data of the message at `start`: None if there is none, and empty if it is unfinished."""
    data = ""
    words = 2
    carried = int(bits[start])  # an inverted preamble says that the word before ended in 1
    while len(data) < words * DATA_BITS:
        if len(bits) < start + _WORD_BITS:
            return ""
        word = unsigned(bits[start : start + _WORD_BITS])
        value = _data(word, carried)
        if value is None and not data:  # the other carried bit may never have been received
            value = _data(word, carried | 2)
        if value is None:
            return None
        data += bits_of(value, DATA_BITS)
        if len(data) == 2 * DATA_BITS:
            if unsigned(data[24:37]) >= Z_COUNTS_PER_HOUR:
                return None
            words += unsigned(data[40:45])
        carried = word & 3
        start += _WORD_BITS
    return data


def _message(data: str) -> Message:
    return Message(
        type=unsigned(data[8:14]),
        station_id=unsigned(data[14:24]),
        z_count=unsigned(data[24:37]),
        sequence=unsigned(data[37:40]),
        health=unsigned(data[45:48]),
        body=data[48:],
    )
