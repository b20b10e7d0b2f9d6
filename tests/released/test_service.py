"""The service on the configuration and the store of release 6700e3a."""

import json
import sqlite3
from contextlib import closing

from tests.support.needs import free_port
from tests.support.promises import lost_offers, lost_values
from tests.support.service import eventually, service

ROUTES = {
    "history-pier": "/stations/pier/history",
    "history-pilot-1": "/stations/pilot-1/history",
    "displacements-pier": "/stations/pier/displacements",
}


def on_ports_of_our_own(config):
    """Retention is lengthened too, since the store's rows grow older each day."""
    text = config.read_text().replace("[store]", "[store]\nretention_days = 36500")
    text = text.replace(":18640", ":0")
    for port in (":18641", ":18642"):
        text = text.replace(port, f":{free_port()}")
    config.write_text(text)
    return config


async def test_it_serves_every_route_and_topic_and_all_that_was_stored(released):
    def stored(name):
        return json.loads((released / name).read_text())

    with closing(sqlite3.connect(released / "surefix.db")) as store:
        noise = dict(store.execute("SELECT station, body FROM noise_models"))
    assert set(noise) == {"pier", "pilot-1"}
    async with service(on_ports_of_our_own(released / "surefix.toml")) as running:
        await eventually(running.is_ready)
        assert set(await running.stations()) == set(noise)
        for name in ("openapi.json", "asyncapi.json"):
            served = (await running.client.get(f"/{name}")).json()
            assert lost_offers(stored(name), served) == []
        for name, route in ROUTES.items():
            assert not list(lost_values(stored(f"expected/{name}.json"), await running.get(route)))

        # The stations are silent, so the service may add transitions of its own.
        log = (await running.get("/alarms/history"))["items"]
        by_revision = {(alarm["id"], alarm["revision"]): alarm for alarm in log}
        for old in stored("expected/alarms-history.json")["items"]:
            assert not list(lost_values(old, by_revision[old["id"], old["revision"]]))
        still_open = {alarm["id"]: alarm for alarm in await running.get("/alarms")}
        for old in stored("expected/alarms.json"):
            lasting = {key: old[key] for key in ("code", "state", "raised_utc", "acknowledged_by")}
            assert not list(lost_values(lasting, still_open[old["id"]]))

        for station, body in noise.items():
            served = await running.get(f"/stations/{station}/noise")
            assert not list(lost_values(json.loads(body)["signals"], served["signals"]))
        assert "learns its noise anew" not in running.log
