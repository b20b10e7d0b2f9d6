"""What is kept of each epoch, and how it is read back page by page."""

import sqlite3
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import orjson
from typing_extensions import TypedDict

from surefix.messages import Fix, PositionRecord, State, satellites_used
from surefix.status import Alarm

Table: TypeAlias = Literal["solutions", "displacements", "alarm_log"]
Row: TypeAlias = tuple[str | float | None, ...]
_Item = TypeVar("_Item")


class PastSolution(TypedDict):
    station: str
    time_utc: str
    fix: Fix
    state: State
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    x_m: float | None
    y_m: float | None
    z_m: float | None
    cov_ee_m2: float | None
    cov_nn_m2: float | None
    cov_uu_m2: float | None
    cov_en_m2: float | None
    cov_eu_m2: float | None
    cov_nu_m2: float | None
    hpl_m: float | None
    vpl_m: float | None
    speed_m_s: float | None
    course_deg: float | None
    test_statistic: float | None
    test_critical: float | None
    satellites: int
    adaptations: str
    """Such as "slip G05 1C; outlier E11 5Q"."""


class PastDisplacement(TypedDict):
    station: str
    time_utc: str
    east_m: float | None
    north_m: float | None
    up_m: float | None
    sigma_east_m: float | None
    sigma_north_m: float | None
    sigma_up_m: float | None


class Page(TypedDict, Generic[_Item]):
    items: list[_Item]
    next: str | None
    """The cursor of the next page, or null on the last."""


FIELDS: dict[Table, tuple[str, ...]] = {
    "solutions": tuple(PastSolution.__annotations__),
    "displacements": tuple(PastDisplacement.__annotations__),
    "alarm_log": tuple(Alarm.__annotations__),
}


@dataclass(frozen=True, slots=True)
class Query:
    """From `start_utc` up to but without `end_utc`. Times are written as in the messages."""

    table: Table
    station: str | None
    start_utc: str | None = None
    end_utc: str | None = None
    limit: int = 1000
    cursor: str | None = None
    newest_first: bool = False


def history_row(record: PositionRecord) -> Row:
    """The fields of a PastSolution, in order."""
    position, precision = record["position"], record["precision"]
    integrity, velocity, test = record["integrity"], record["velocity"], record["test"]
    place: Row = (None,) * 6
    covariance: Row = (None,) * 6
    if position is not None:
        place = (
            position["lat_deg"],
            position["lon_deg"],
            position["height_m"],
            *position["ecef_m"],
        )
    if precision is not None:
        (ee, en, eu), (_, nn, nu), (_, _, uu) = precision["cov_enu_m2"]
        covariance = (ee, nn, uu, en, eu, nu)
    adaptations = (
        " ".join(filter(None, (each["kind"], each["sat"], each["signal"])))
        for each in record["adaptations"]
    )
    return (
        record["station"],
        record["time_utc"],
        record["fix"],
        integrity["state"],
        *place,
        *covariance,
        integrity["hpl_m"],
        integrity["vpl_m"],
        *((velocity["speed_m_s"], velocity["course_deg"]) if velocity else (None, None)),
        *((test["statistic"], test["critical"]) if test else (None, None)),
        satellites_used(record),
        "; ".join(adaptations),
    )


def read_page(connection: sqlite3.Connection, query: Query) -> Page[dict[str, Any]]:
    """The cursor names the last row given, so rows that come or go meanwhile shift nothing."""
    beyond, order = ("<", "DESC") if query.newest_first else (">", "ASC")
    last_utc, _, last_row = (query.cursor or "").partition("_")
    conditions: dict[str, Row] = {
        "station = ?": (query.station,),
        "time_utc >= ?": (query.start_utc,),
        "time_utc < ?": (query.end_utc,),
        f"(time_utc, rowid) {beyond} (?, ?)": (last_utc or None, int(last_row or 0)),
    }
    given = {sql: values for sql, values in conditions.items() if values[0] is not None}
    fields = FIELDS[query.table]
    is_alarm = query.table == "alarm_log"
    rows = connection.execute(
        f"SELECT time_utc, rowid, {'body' if is_alarm else ', '.join(fields)} FROM {query.table}"
        f" WHERE {' AND '.join(given) or 1} ORDER BY time_utc {order}, rowid {order} LIMIT ?",
        [*(value for values in given.values() for value in values), query.limit + 1],
    ).fetchall()
    more, rows = len(rows) > query.limit, rows[: query.limit]
    items = [
        orjson.loads(row[2]) if is_alarm else dict(zip(fields, row[2:], strict=True))
        for row in rows
    ]
    return Page(items=items, next=f"{rows[-1][0]}_{rows[-1][1]}" if more else None)
