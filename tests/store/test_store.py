import asyncio
import sqlite3
import sys
from contextlib import closing

import pytest

from surefix.errors import InputError
from surefix.store import store as store_module
from surefix.store import writer
from surefix.store.history import Query, history_row
from surefix.store.store import Store
from tests.support.bridge import vessel_record
from tests.support.instance import Instance
from tests.support.needs import ROOT
from tests.support.wires import until


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "BUSY_TIMEOUT_S", 0.01)
    monkeypatch.setattr(store_module, "FLUSH_WITHIN_S", 60.0)
    return tmp_path / "a store?.db"


def fed(store):
    instance = Instance()
    instance.store = store
    return instance


async def solutions(store):
    await store.flush()
    return (await store.page(Query("solutions", "pilot-1")))["items"]


async def test_a_row_holds_the_gist_of_its_record(path):
    async with Store(path, 3600) as store:
        record = fed(store).epoch()
        blind = record | {"time_utc": "2027-01-01T00:00:00.000Z", "fix": "none"}
        blind |= dict.fromkeys(["position", "precision", "velocity", "test"])
        store.add_solution(history_row(blind))
        row, empty = await solutions(store)
    assert [row["x_m"], row["y_m"], row["z_m"]] == record["position"]["ecef_m"]
    axes = {"e": 0, "n": 1, "u": 2}
    for a, b in ("ee", "nn", "uu", "en", "eu", "nu"):
        assert row[f"cov_{a}{b}_m2"] == record["precision"]["cov_enu_m2"][axes[a]][axes[b]]
    assert (row["hpl_m"], row["course_deg"], row["test_critical"]) == (0.21, 323.13, 40.0)
    assert (empty["fix"], empty["lat_deg"], empty["cov_ee_m2"]) == ("none", None, None)


async def test_only_open_alarms_come_back_but_every_transition_is_logged(path):
    async with Store(path, 3600) as store:
        instance = fed(store)
        instance.act(instance.alarm()["id"], "acknowledge", "Ana")
        instance.alarm(None)
        still_open = instance.act(instance.alarm()["id"], "acknowledge", "O'Brien; --")
        store.save_alarm(still_open)
    async with Store(path, 3600) as store:
        assert await store.open_alarms() == [still_open]
        log = (await store.page(Query("alarm_log", None)))["items"]
    assert [each["acknowledged_by"] for each in log] == [None, "Ana", "Ana", None, "O'Brien; --"]


WRITE_FOR_EVER = """
import asyncio, pathlib, sys
from surefix.alarms import AlarmBoard, Moment
from surefix.store.store import Store

async def main():
    async with Store(pathlib.Path(sys.argv[1]), 3600) as store:
        for count in range(1, 10**6):
            store.save_alarm(*AlarmBoard(f"s{count}").report("no_data", "Silent", Moment(0, 0)))
            store.save_noise_model("s", b"%d" % count)
            await store.flush()
            print(count, flush=True)

asyncio.run(main())
"""


async def test_what_was_flushed_survives_kill_9(path):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", WRITE_FOR_EVER, path, stdout=asyncio.subprocess.PIPE, cwd=ROOT
    )
    while int(await process.stdout.readline()) < 10:
        pass
    process.kill()
    await process.communicate()
    async with Store(path, 3600) as store:
        assert len(await store.open_alarms()) == int(await store.noise_model("s")) >= 10
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert connection.execute("PRAGMA journal_mode").fetchall() == [("wal",)]


@pytest.mark.parametrize("from_the_start", [False, True])
async def test_a_locked_database_is_reported_and_nothing_is_lost(path, from_the_start):
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        if from_the_start:
            other.execute("BEGIN EXCLUSIVE")
        async with Store(path, 3600) as store:
            assert await store.open_alarms() == []
            if not from_the_start:
                other.execute("BEGIN EXCLUSIVE")
            instance = fed(store)
            instance.epoch()
            alarm = instance.alarm()
            await store.flush()
            assert "locked" in store.fault
            other.execute("ROLLBACK")
            assert len(await solutions(store)) == 1
            assert (store.fault, await store.open_alarms()) == (None, [alarm])


async def test_a_full_disk_is_reported_and_costs_only_the_oldest_rows(path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_WAITING_ROWS", 100)
    async with Store(path, 3600) as store:
        dropped = []
        store.on_drop = lambda: dropped.append(1)

        def allow(pages):
            store._writer.open().execute(f"PRAGMA max_page_count = {pages}")

        await store._write(allow, 1)
        records = [fed(store).epoch(second) for second in range(130)]
        await store.flush()
        assert "full" in store.fault
        await store._write(allow, 10_000)
        kept = await solutions(store)
    assert [row["time_utc"] for row in kept] == [each["time_utc"] for each in records[30:]]
    assert (store.fault, len(dropped)) == (None, 30)


async def test_retention_counts_running_time_across_restarts_and_spares_open_alarms(path):
    async with Store(path, 3600) as store:
        instance = fed(store)
        instance.epoch(0)
        alarm = instance.alarm()
        await store.flush()
        store._writer._clock_offset_s += 3000
        newer = instance.epoch(1)
        assert len(await solutions(store)) == 2
    async with Store(path, 3600) as store:
        store._writer._clock_offset_s += 1000
        assert [row["time_utc"] for row in await solutions(store)] == [newer["time_utc"]]
        assert (await store.page(Query("alarm_log", None)))["items"] == []
        assert await store.open_alarms() == [alarm]


async def test_rows_are_committed_without_being_asked(path, monkeypatch):
    monkeypatch.setattr(store_module, "COMMIT_INTERVAL_S", 0.01)
    async with Store(path, 3600) as store:
        store.add_solution(history_row(vessel_record()))
        with closing(sqlite3.connect(path)) as other:
            await until(lambda: other.execute("SELECT * FROM solutions").fetchall())
        assert store.fault is None


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE recipes (name)", "another program"),
        ("CREATE TABLE t (x); PRAGMA application_id = 0x53464958; PRAGMA user_version = 99", "99"),
        (None, "not a database"),
    ],
)
async def test_a_file_that_is_not_our_store_is_refused_and_left_alone(path, script, cause):
    if script is None:
        path.write_bytes(b"a letter home " * 100)
    else:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        await Store(path, 3600).__aenter__()
    assert path.read_bytes() == before


async def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"store\.path.*absent"):
        await Store(tmp_path / "absent" / "surefix.db", 3600).__aenter__()
