"""What has yet to reach the broker and the webhook, also in a store of the first version."""

import sqlite3
from contextlib import closing

import orjson

from surefix.store import schema
from surefix.store.store import Store
from tests.support.instance import Instance


async def test_a_store_of_version_1_keeps_its_undelivered_alarms_and_posts_none_again(tmp_path):
    path, instance = tmp_path / "old.db", Instance()
    old = [instance.alarm(), instance.alarm(None)]
    with closing(sqlite3.connect(path)) as first:
        first.executescript(schema._MIGRATIONS[0])
        first.executescript(
            f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 1"
        )
        for alarm, delivered in zip(old, (True, False), strict=True):
            row = (alarm["station"], alarm["changed_utc"], alarm["id"], alarm["revision"])
            body = orjson.dumps(alarm).decode()
            first.execute(
                "INSERT INTO alarm_log VALUES (0, ?, ?, ?, ?, ?, ?)", (*row, body, delivered)
            )
        first.commit()

    async with Store(path, 3600, posts=True) as instance.store:
        assert await instance.store.undelivered_alarms() == old[1:]
        assert await instance.store.unposted_alarms() == []
        new = [instance.alarm(), instance.alarm(None)]
        instance.store.note_posted(new[0])
    async with Store(path, 3600, posts=True) as store:
        assert await store.unposted_alarms() == new[1:]


async def test_a_webhook_that_is_added_later_gets_nothing_from_before(tmp_path):
    instance = Instance()
    async with Store(tmp_path / "a.db", 3600) as instance.store:
        instance.alarm()
    async with Store(tmp_path / "a.db", 3600, posts=True) as store:
        assert await store.unposted_alarms() == []
