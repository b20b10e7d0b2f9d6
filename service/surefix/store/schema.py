"""The database's tables. Their version is SQLite's `user_version`."""

import sqlite3
from pathlib import Path

from surefix.errors import InputError

APPLICATION_ID = int.from_bytes(b"SFIX")

# Migration n brings version n to n + 1. Add one for each change, and never edit an old one.
# `stored_s` is on the clock that retention uses: the time that the service has been running.
_MIGRATIONS = (
    """
    CREATE TABLE clock (running_s REAL NOT NULL);
    INSERT INTO clock VALUES (0);
    CREATE TABLE solutions (
        stored_s REAL NOT NULL, station TEXT NOT NULL, time_utc TEXT NOT NULL,
        fix TEXT NOT NULL, state TEXT NOT NULL,
        lat_deg REAL, lon_deg REAL, height_m REAL, x_m REAL, y_m REAL, z_m REAL,
        cov_ee_m2 REAL, cov_nn_m2 REAL, cov_uu_m2 REAL,
        cov_en_m2 REAL, cov_eu_m2 REAL, cov_nu_m2 REAL,
        hpl_m REAL, vpl_m REAL, speed_m_s REAL, course_deg REAL,
        test_statistic REAL, test_critical REAL, satellites INTEGER NOT NULL,
        adaptations TEXT NOT NULL,
        UNIQUE (station, time_utc)
    );
    CREATE TABLE displacements (
        stored_s REAL NOT NULL, station TEXT NOT NULL, time_utc TEXT NOT NULL,
        east_m REAL, north_m REAL, up_m REAL,
        sigma_east_m REAL, sigma_north_m REAL, sigma_up_m REAL,
        UNIQUE (station, time_utc)
    );
    CREATE TABLE alarm_log (
        stored_s REAL NOT NULL, station TEXT NOT NULL, time_utc TEXT NOT NULL,
        id TEXT NOT NULL, revision INTEGER NOT NULL, body TEXT NOT NULL,
        delivered INTEGER NOT NULL,
        UNIQUE (id, revision)
    );
    CREATE INDEX alarm_log_by_time ON alarm_log (time_utc);
    CREATE TABLE open_alarms (id TEXT PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE noise_models (station TEXT PRIMARY KEY, body TEXT NOT NULL)
    """,
    "CREATE TABLE holds (station TEXT PRIMARY KEY, body TEXT NOT NULL)",
    # A transition is unposted while it waits for the webhook.
    "ALTER TABLE alarm_log ADD COLUMN unposted INTEGER NOT NULL DEFAULT FALSE",
)
VERSION = len(_MIGRATIONS)


def prepare(connection: sqlite3.Connection, path: Path) -> None:
    """Create or upgrade the tables, all or nothing. Another program's database is left alone."""
    version = _version(connection, path)
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute(f"PRAGMA journal_size_limit = {2**24}")
    if version == VERSION:
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for migration in _MIGRATIONS[_version(connection, path) :]:
            for statement in migration.split(";"):
                connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {VERSION}")


def _version(connection: sqlite3.Connection, path: Path) -> int:
    application, version, tables = connection.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return 0
    if application != APPLICATION_ID:
        raise InputError(f"store.path: {path} is another program's database; choose a new file")
    if version > VERSION:
        raise InputError(
            f"store.path: {path} has version {version}, and this Surefix knows only up to "
            f"{VERSION}; upgrade Surefix, or choose a new file"
        )
    return int(version)
