"""GPS time as integer nanoseconds. UTC appears only at the edges."""

from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache

SECOND_NS = 1_000_000_000
DAY_S = 86_400
WEEK_S = 604_800
WEEK_NS = WEEK_S * SECOND_NS
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
BEIDOU_LAG_S = 14  # BeiDou time is GPS time less 14 s
BEIDOU_FIRST_WEEK = 1356  # the GPS week in which BeiDou week 0 begins
GALILEO_FIRST_WEEK = 1024

# The months at whose start UTC fell one more second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC = tuple(datetime(year, month, 1, tzinfo=UTC) for year, month in _LEAP_MONTHS)
_LEAPS_GPS_NS = tuple(
    (int((moment - GPS_EPOCH).total_seconds()) + count) * SECOND_NS
    for count, moment in enumerate(_LEAPS_UTC, start=1)
)


@dataclass(frozen=True, slots=True, order=True)
class GpsTime:
    """An instant, in nanoseconds since 1980-01-06 on the GPS time scale."""

    ns: int
    stated_leap_s: int | None = field(default=None, compare=False, repr=False)
    """GPS time less UTC, where the time's source has stated it for a date beyond our table."""

    @classmethod
    def from_week(cls, week: int, tow_s: float) -> "GpsTime":
        return cls(week * WEEK_NS + round(tow_s * SECOND_NS))

    @classmethod
    def from_calendar(
        cls, year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
    ) -> "GpsTime":
        """A date and time that are already on the GPS scale, as in RINEX."""
        elapsed = datetime(year, month, day, hour, minute, tzinfo=UTC) - GPS_EPOCH
        return cls(int(elapsed.total_seconds()) * SECOND_NS + round(second * SECOND_NS))

    @classmethod
    def from_utc(cls, moment: datetime) -> "GpsTime":
        leaps = bisect_right(_LEAPS_UTC, moment)
        return cls((moment - GPS_EPOCH) // timedelta(microseconds=1) * 1000 + leaps * SECOND_NS)

    @property
    def week(self) -> int:
        return self.ns // WEEK_NS

    @property
    def tow_s(self) -> float:
        return self.ns % WEEK_NS / SECOND_NS

    @property
    def leap_seconds(self) -> int:
        """GPS time less UTC."""
        if self.stated_leap_s is not None:
            return self.stated_leap_s
        return bisect_right(_LEAPS_GPS_NS, self.ns)

    def calendar(self) -> datetime:
        """The date and time on the GPS scale, to the microsecond."""
        return GPS_EPOCH + timedelta(microseconds=(self.ns + 500) // 1000)

    def utc(self) -> datetime:
        """UTC. An inserted leap second reads as the second that follows it."""
        return self.calendar() - timedelta(seconds=self.leap_seconds)

    def iso_utc(self) -> str:
        """UTC in ISO 8601, rounded to the millisecond."""
        rounded = GpsTime((self.ns + 500_000) // 1_000_000 * 1_000_000, self.stated_leap_s)
        minute, ms = divmod(rounded.ns // 1_000_000 - 1000 * rounded.leap_seconds, 60_000)
        return f"{_iso_minute(minute)}:{ms // 1000:02}.{ms % 1000:03}Z"

    def __reduce__(self) -> tuple[type["GpsTime"], tuple[int, int | None]]:
        """A frozen dataclass's own way to a worker and back takes ten times as long."""
        return GpsTime, (self.ns, self.stated_leap_s)

    def __add__(self, seconds: float) -> "GpsTime":
        return GpsTime(self.ns + round(seconds * SECOND_NS), self.stated_leap_s)

    def __sub__(self, other: "GpsTime") -> float:
        """Seconds elapsed since `other`."""
        return (self.ns - other.ns) / SECOND_NS


@lru_cache(maxsize=16)
def _iso_minute(count: int) -> str:
    return f"{GPS_EPOCH + timedelta(minutes=count):%Y-%m-%dT%H:%M}"
