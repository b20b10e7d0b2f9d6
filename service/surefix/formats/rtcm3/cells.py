"""What every observation message is read into: a header, and a table with a row for each cell."""

from typing import NamedTuple

from surefix.formats.rtcm3.bits import MalformedError
from surefix.formats.stream.dating import DAY_NS, MOSCOW_LEAD_NS, Tag
from surefix.gnss.keys import BEIDOU, GLONASS, SBAS
from surefix.gnss.signals import LIGHT_M_S
from surefix.gnss.time import BEIDOU_LAG_S, SECOND_NS, WEEK_NS

MILLISECOND_NS = 1_000_000
LIGHT_MS_M = LIGHT_M_S / 1000
GLONASS_CHANNEL_OFFSET = 7  # channels -7 to 6 are sent as 0 to 13

# The columns. LOCK_MS is the least time for which the phase has been tracked without a break,
# CHANNEL is GLONASS's frequency channel, and LEVEL is that of MSM, or 0 for messages 1001 to 1012.
COLUMNS = 10
SAT, SIGNAL, CODE_M, PHASE_M, RATE_M_S, CN0_DBHZ, LOCK_MS, HALF_CYCLE, CHANNEL, LEVEL = range(
    COLUMNS
)


class Header(NamedTuple):
    number: int
    system: int
    station_id: int
    tag: Tag
    more_follows: bool
    weekday: int | None = None
    """GLONASS's day of the week, where the message gives one."""

    @property
    def legacy(self) -> bool:
        return self.number <= 1012

    @property
    def level(self) -> int:
        return 0 if self.legacy else self.number % 10


def time_tag(system: int, time_ms: int) -> Tag:
    """A message's epoch time, which each system counts on its own scale."""
    ns = time_ms * MILLISECOND_NS
    if system == GLONASS:
        if ns >= DAY_NS + SECOND_NS:
            raise MalformedError("its time is past the end of the day")
        return Tag(ns - MOSCOW_LEAD_NS, DAY_NS, utc=True)
    if system == BEIDOU:
        if time_ms >= 2**30 - 1000 * BEIDOU_LAG_S:  # a negative time, as a GPS week begins
            ns -= 2**30 * MILLISECOND_NS
        lag_ns = BEIDOU_LAG_S * SECOND_NS
    else:
        lag_ns = 0
    if ns > WEEK_NS:
        raise MalformedError("its time is past the end of the week")
    # Some receivers count SBAS epochs from the start of the day.
    return Tag(ns + lag_ns, DAY_NS if system == SBAS else WEEK_NS)
