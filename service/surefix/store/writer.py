"""The connection that writes. It blocks, so it is used from one thread off the event loop."""

import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import orjson

from surefix.status import Alarm
from surefix.store.history import FIELDS, Row, Table
from surefix.store.schema import prepare

BUSY_TIMEOUT_S = 0.5
_PRUNED_AT_LEAST = 500


class Writer:
    """Retention counts running time, so no setting of the host's clock can wipe the history."""

    def __init__(self, path: Path, retention_s: float, posts: bool = False) -> None:
        self._path, self._retention_s, self._posts = path, retention_s, posts
        self._connection: sqlite3.Connection | None = None
        self._clock_offset_s = 0.0

    def open(self) -> sqlite3.Connection:
        if self._connection is None:
            connection = sqlite3.connect(self._path, BUSY_TIMEOUT_S, isolation_level=None)
            try:
                prepare(connection, self._path)
                (running_s,) = connection.execute("SELECT running_s FROM clock").fetchone()
            except BaseException:
                connection.close()
                raise
            self._connection, self._clock_offset_s = connection, running_s - time.monotonic()
        return self._connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def write_posted(self, posted: Sequence[Row]) -> None:
        with self._transaction() as (connection, _):
            connection.executemany(
                "UPDATE alarm_log SET unposted = FALSE WHERE id = ? AND revision = ?", posted
            )

    def write_state(
        self, alarms: Sequence[Alarm], delivered: Sequence[Row], noise_models: Mapping[str, bytes]
    ) -> None:
        with self._transaction() as (connection, now_s):
            for alarm in alarms:
                key, body = alarm["id"], orjson.dumps(alarm).decode()
                row = (alarm["station"], alarm["changed_utc"], key, alarm["revision"])
                connection.execute(
                    "INSERT OR IGNORE INTO alarm_log VALUES (?, ?, ?, ?, ?, ?, FALSE, ?)",
                    (now_s, *row, body, self._posts),
                )
                if alarm["state"] == "normal":
                    connection.execute("DELETE FROM open_alarms WHERE id = ?", (key,))
                else:
                    connection.execute("REPLACE INTO open_alarms VALUES (?, ?)", (key, body))
            connection.executemany(
                "UPDATE alarm_log SET delivered = TRUE WHERE id = ? AND revision = ?", delivered
            )
            models = [(station, body.decode()) for station, body in noise_models.items()]
            connection.executemany("REPLACE INTO noise_models VALUES (?, ?)", models)

    def write_holds(self, holds: Mapping[str, bytes | None]) -> None:
        with self._transaction() as (connection, _):
            for station, body in holds.items():
                if body is None:
                    connection.execute("DELETE FROM holds WHERE station = ?", (station,))
                else:
                    connection.execute("REPLACE INTO holds VALUES (?, ?)", (station, body.decode()))

    def write_history(self, rows: Sequence[tuple[Table, Row]]) -> None:
        """Add rows, and remove expired ones at least twice as fast."""
        with self._transaction() as (connection, now_s):
            for table, fields in FIELDS.items():
                connection.execute(
                    f"DELETE FROM {table} WHERE stored_s < ? AND"
                    f" rowid < (SELECT min(rowid) FROM {table}) + ?",
                    (now_s - self._retention_s, 2 * len(rows) + _PRUNED_AT_LEAST),
                )
                if added := [(now_s, *row) for target, row in rows if target == table]:
                    marks = ", ?" * len(fields)
                    connection.executemany(f"REPLACE INTO {table} VALUES (?{marks})", added)

    @contextmanager
    def _transaction(self) -> Iterator[tuple[sqlite3.Connection, float]]:
        connection = self.open()
        now_s = time.monotonic() + self._clock_offset_s
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            connection.execute("UPDATE clock SET running_s = ?", (now_s,))
            yield connection, now_s
