"""From an address to its source."""

import datetime
from collections.abc import Sequence

from surefix.ingest.address import Address
from surefix.ingest.live import LiveSource
from surefix.ingest.ntrip.gga import PositionSupplier
from surefix.ingest.pacing import Pacer
from surefix.ingest.replay import FileSource
from surefix.ingest.source import Source


def open_source(
    address: Address,
    *,
    startup: Sequence[bytes] = (),
    position: PositionSupplier | None = None,
    date: datetime.date | None = None,
    pacer: Pacer | None = None,
    leads: bool = False,
) -> Source:
    """A source that connects once its chunks are iterated.

    `startup` goes to the receiver on each connection, and `position` to a caster. Files that share
    a `pacer` replay in step with the one that `leads`; `date` is the day on which they begin.
    """
    if address.scheme != "file":
        return LiveSource(address, startup, position)
    return FileSource(address, date, pacer or Pacer(), leads or pacer is None)
