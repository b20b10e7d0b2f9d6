"""One station's day, in bins, as the store has it."""

import sqlite3
from datetime import date, timedelta

import orjson
from typing_extensions import TypedDict

from surefix.status import Alarm

BIN_S = 300
MAX_ALARMS = 500

_SECOND = (
    "(substr(time_utc, 12, 2) * 3600 + substr(time_utc, 15, 2) * 60 + substr(time_utc, 18, 6))"
)
_OF_THE_DAY = "WHERE station = :station AND time_utc >= :start AND time_utc < :end"
_BINNED = f"{_OF_THE_DAY} GROUP BY 1 ORDER BY 1"
_BIN = f"CAST({_SECOND} / {BIN_S} AS INTEGER)"


class Day(TypedDict):
    date: str
    interval_s: float | None
    """The commonest step between two epochs."""
    solutions: list[list[float | None]]
    """By bin: its number, epochs, those with a position, those that are safe, the mean number of
    satellites, and the largest protection level."""
    displacements: list[list[float]]
    """By bin: its number, then the means of east, north and up, and of their sigmas."""
    alarms: list[Alarm]
    """The last transition of each alarm that changed on that day, by the host's clock."""


def read_day(connection: sqlite3.Connection, station: str, day: date | None) -> Day | None:
    """Without a `day`, that of the newest solution. None if the store has none of the station."""
    query = "SELECT max(time_utc) FROM solutions WHERE station = ?"
    if (newest := connection.execute(query, [station]).fetchone()[0]) is None:
        return None
    day = day or date.fromisoformat(newest[:10])
    span = {"station": station, "start": str(day), "end": str(day + timedelta(days=1))}

    def rows(sql: str) -> list[list[float]]:
        return [list(row) for row in connection.execute(sql, span)]

    steps = rows(
        f"SELECT step FROM (SELECT round({_SECOND} - lag({_SECOND}) OVER (ORDER BY time_utc), 2)"
        f" AS step FROM solutions {_OF_THE_DAY}) WHERE step > 0"
        " GROUP BY step ORDER BY count(*) DESC, step LIMIT 1"
    )
    solutions = rows(
        f"SELECT {_BIN}, count(*), count(x_m), sum(state = 'safe'), avg(satellites), max(hpl_m)"
        f" FROM solutions {_BINNED}"
    )
    displacements = rows(
        f"SELECT {_BIN}, avg(east_m), avg(north_m), avg(up_m), avg(sigma_east_m),"
        f" avg(sigma_north_m), avg(sigma_up_m) FROM displacements {_BINNED}"
    )
    alarms = connection.execute(
        f"SELECT body, max(revision) FROM alarm_log {_OF_THE_DAY}"
        f" GROUP BY id ORDER BY time_utc LIMIT {MAX_ALARMS}",
        span,
    )
    return Day(
        date=str(day),
        interval_s=steps[0][0] if steps else None,
        solutions=[[*row] for row in solutions],
        displacements=displacements,
        alarms=[orjson.loads(body) for body, _ in alarms],
    )
