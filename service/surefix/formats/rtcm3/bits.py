"""Bit fields, most significant bit first. One table serves both reading and writing."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias


class MalformedError(ValueError):
    """A message passed its checksum, yet its content is impossible."""


class Field(NamedTuple):
    name: str
    bits: int
    coding: Literal["unsigned", "signed", "sign-magnitude"]
    unit: float


Layout: TypeAlias = tuple[Field, ...]
Values: TypeAlias = dict[str, Any]
"""Fields by name: integers where the unit is 1, else floats."""


def unsigned(name: str, bits: int, unit: float = 1) -> Field:
    return Field(name, bits, "unsigned", unit)


def signed(name: str, bits: int, unit: float = 1) -> Field:
    """Two's complement."""
    return Field(name, bits, "signed", unit)


def sign_magnitude(name: str, bits: int, unit: float = 1) -> Field:
    return Field(name, bits, "sign-magnitude", unit)


def unused(bits: int) -> Field:
    """Bits that we neither read nor set."""
    return unsigned("", bits)


class BitReader:
    def __init__(self, payload: bytes, start: int = 0) -> None:
        self._value = int.from_bytes(payload)
        self.bits_left = 8 * len(payload) - start

    def take(self, bits: int) -> int:
        self.bits_left -= bits
        if self.bits_left < 0:
            raise MalformedError("it ends before its last field")
        return self._value >> self.bits_left & (1 << bits) - 1

    def read(self, layout: Layout) -> Values:
        values = {}
        for name, bits, coding, unit in layout:
            count = self.take(bits)
            if coding != "unsigned" and count >> bits - 1:
                count = count - (1 << bits) if coding == "signed" else (1 << bits - 1) - count
            values[name] = count * unit
        return values

    def text(self) -> str:
        """A length, then that many ISO 8859-1 characters."""
        length = self.take(8)
        return self.take(8 * length).to_bytes(length).decode("latin-1")


class BitWriter:
    def __init__(self) -> None:
        self._value = 0
        self._bits = 0

    def put(self, count: int, bits: int) -> None:
        self._value = self._value << bits | count & (1 << bits) - 1
        self._bits += bits

    def put_each(self, counts: Iterable[int], bits: int) -> None:
        for count in counts:
            self.put(int(count), bits)

    def write(self, layout: Layout, values: Mapping[str, float]) -> None:
        """Fields that `values` does not name are zero."""
        for name, bits, coding, unit in layout:
            count = round(float(values.get(name, 0)) / unit)
            half = 1 << bits - 1
            lowest = {"unsigned": 0, "signed": -half, "sign-magnitude": 1 - half}[coding]
            if not lowest <= count < (2 * half if coding == "unsigned" else half):
                raise ValueError(f"{name} = {values[name]} does not fit its {bits} bits")
            self.put(half - count if coding == "sign-magnitude" and count < 0 else count, bits)

    def text(self, text: str) -> None:
        characters = text.encode("latin-1", "replace")[:31]
        self.put_each([len(characters), *characters], 8)

    def payload(self) -> bytes:
        padding = -self._bits % 8
        return (self._value << padding).to_bytes((self._bits + padding) // 8)
