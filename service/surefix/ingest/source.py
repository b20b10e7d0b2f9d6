"""What every source offers, live or replayed."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from typing import Literal, TypeAlias

from surefix.gnss.events import Event
from surefix.ingest.address import Address

State: TypeAlias = Literal["connecting", "connected", "flowing", "waiting", "ended"]
Chunk: TypeAlias = bytes | list[Event]
"""Bytes as they arrived, or the events of a RINEX file. Empty bytes end a connection or file."""


class Source(ABC):
    lossless = False
    """Whether it waits for a slow reader, so that nothing need be dropped."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.name = address.label
        self.state: State = "connecting"
        self.received_bytes = 0
        self.reconnects = 0

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why no data flows, for an operator. It never holds a password."""

    @abstractmethod
    def chunks(self) -> AsyncGenerator[Chunk]:
        """To be iterated once. Only a file's ever end."""

    async def prepare(self) -> None:  # noqa: B027
        """Do beforehand what would hold up the first chunks."""

    def confirm(self) -> None:
        """To be called whenever the bytes have formed a valid frame."""
        if self.state == "connected":
            self.state = "flowing"
