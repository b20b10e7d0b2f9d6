"""Each instance's share of the stations, and its name."""

import re
import socket
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

from surefix.errors import InputError

MAX_SHARDS = 4096


@dataclass(frozen=True, slots=True)
class Shard:
    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """`INDEX/COUNT`. A StatefulSet's pod name, such as surefix-2, may stand for the index."""
        match = re.fullmatch(r"(?:[A-Za-z0-9][A-Za-z0-9.-]*-)?([0-9]{1,9})/([0-9]{1,9})", text)
        if match is None or not int(match[1]) < int(match[2]) <= MAX_SHARDS:
            raise InputError(
                f"--shard {text}: expected INDEX/COUNT, such as 0/3, with INDEX from 0 to "
                f"COUNT - 1 and COUNT at most {MAX_SHARDS}"
            )
        return cls(int(match[1]), int(match[2]))

    def owns(self, station: str) -> bool:
        """By highest random weight: one more shard takes stations from the others, and none else
        moves. The answer depends on no other station."""
        return self.index == max(range(self.count), key=lambda index: _weight(station, index))


def _weight(station: str, index: int) -> bytes:
    return blake2b(f"{index}/{station}".encode(), digest_size=8).digest()


def instance_name(configured: str | None, shard: Shard | None, config: Path) -> str:
    """The same after a restart, and different for each shard or configuration file on a host.

    A broker lets only one client of a name stay connected.
    """
    host = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname().split(".")[0]) or "surefix"
    if configured is None and shard is None:
        place = bytes(config.parent.resolve() / config.name)
        return f"{host}-{blake2b(place, digest_size=2).hexdigest()}"
    name = configured or host
    return name if shard is None or name.endswith(f"-{shard.index}") else f"{name}-{shard.index}"
