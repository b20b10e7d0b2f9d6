import csv
import io
import socket

import pytest

from surefix.api import server
from surefix.config.schema import HttpConfig
from surefix.errors import InputError
from surefix.ingest.address import Endpoint
from tests.support.instance import served

HISTORY = "/api/v1/stations/pilot-1/history"


@pytest.fixture
async def instance(tmp_path):
    async with served(tmp_path, stations=("pilot-1", "tug")) as instance:
        yield instance


async def test_the_newest_record_is_served_and_marked_once_it_is_stale(instance):
    get = instance.client.get
    assert "yet" in (await get("/api/v1/stations/pilot-1/position")).json()["detail"]
    assert (await get("/api/v1/stations/nobody/position")).status_code == 404
    record = instance.epoch()
    assert (await get("/api/v1/stations/pilot-1/solution")).json() == record
    assert "channels" not in (await get("/api/v1/stations/pilot-1/position")).json()
    assert [each["id"] for each in (await get("/api/v1/stations")).json()] == ["pilot-1", "tug"]

    instance.statuses["pilot-1"]["stale_after_s"] = 0.0
    instance.beat()
    old = (await get("/api/v1/stations/pilot-1/position")).json()
    assert (old["stale"], old["integrity"]["state"]) == (True, "unsafe")
    assert old["position"] == record["position"]


async def test_an_alarm_is_silenced_acknowledged_and_logged(instance):
    get, post = instance.client.get, instance.client.post
    alarm = instance.alarm()
    route = f"/api/v1/alarms/{alarm['id']}"
    assert (await get("/api/v1/alarms")).json() == [alarm]
    assert (await get("/api/v1/alarms?station=tug")).json() == []
    assert (await get("/api/v1/alarms?active=false")).json() == []
    assert (await post(f"{route}/silence")).json()["state"] == "silenced"
    for body in (rb'{"by": "a\nb"}', rb'{"by": "\ud800"}', b"\xff", b"[" * 9000):
        json = {"Content-Type": "application/json"}
        assert (await post(f"{route}/acknowledge", content=body, headers=json)).is_client_error
    done = (await post(f"{route}/acknowledge", json={"by": "=Åsa()"})).json()
    assert (done["acknowledged"], done["acknowledged_by"]) == (True, "=Åsa()")
    assert (await post(f"{route}/acknowledge")).json() == done
    assert (await post("/api/v1/alarms/unknown/acknowledge")).status_code == 404

    instance.alarm(None)
    assert (await get("/api/v1/alarms")).json() == []
    text = (await get("/api/v1/alarms/history?station=pilot-1&format=csv")).text
    log = list(csv.DictReader(io.StringIO(text)))
    assert [row["state"] for row in log] == ["raised", "silenced", "acknowledged", "normal"]
    assert log[-1]["acknowledged_by"] == "'=Åsa()"


@pytest.mark.parametrize("order", ["oldest", "newest"])
async def test_history_is_paged_within_a_range(instance, order):
    times = [instance.epoch(second)["time_utc"] for second in range(30)]
    instance.epoch(5, station="tug")
    url, pages = f"{HISTORY}?start={times[2][:-1]}+00:00&end={times[26]}&limit=8&order={order}", []
    while url:
        response = await instance.client.get(url)
        pages.append([row["time_utc"] for row in response.json()["items"]])
        url = response.links and response.url.join(response.links["next"]["url"])
    assert [len(page) for page in pages] == [8, 8, 8]
    assert [time for page in pages for time in page] == times[2:26][
        :: 1 if order == "oldest" else -1
    ]


async def test_history_as_csv_and_geojson(instance):
    position = instance.epoch()["position"]
    instance.epoch(1, fix="none")
    text = (await instance.client.get(f"{HISTORY}?format=csv")).text
    first, second = csv.DictReader(io.StringIO(text))
    assert (float(first["lat_deg"]), second["lat_deg"]) == (position["lat_deg"], "")
    assert position["lat_deg"] < 0
    features = (await instance.client.get(f"{HISTORY}?format=geojson")).json()["features"]
    place = [position["lon_deg"], position["lat_deg"], position["height_m"]]
    assert [each["geometry"] for each in features] == [
        {"type": "Point", "coordinates": place},
        None,
    ]


async def test_a_bad_query_is_refused_by_name(instance):
    causes = {
        "start=yesterday": "start",
        "start=0001-01-01T00:00:00%2B10:00": "start",
        "start=2020-01-02&end=2020-01-01": "before",
        "start=2020-01-01&end=2021-01-01": "max_query_days",
        "limit=0": "limit",
        "limit=10001": "max_page_size",
        "cursor=1' OR 1": "cursor",
        "format=xml": "format",
        "since=2020-01-01": "since",
    }
    for query, cause in causes.items():
        response = await instance.client.get(f"{HISTORY}?{query}")
        assert (response.status_code, cause in response.json()["detail"]) == (422, True), query
    assert (await instance.client.get("/api/v1/stations/x' OR '1/history")).status_code == 404


async def test_probes_and_metrics(instance):
    get = instance.client.get
    assert (await get("/healthz")).status_code == (await get("/readyz")).status_code == 200
    instance.not_ready = "starting"
    assert ((answer := await get("/readyz")).status_code, answer.json()) == (
        503,
        {"status": "starting"},
    )
    text = (await get("/metrics")).text
    assert 'surefix_epochs_total{station="tug"} 7.0' in text
    assert "surefix_store_healthy 1.0" in text


async def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="listen"):
        async with served(tmp_path, listen=f"127.0.0.1:{taken.getsockname()[1]}"):
            pass


def test_the_default_port_gives_way_when_it_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        default = HttpConfig.model_construct(set(), listen=Endpoint(*taken.getsockname()))
        with server._listener(default) as listener:
            assert listener.getsockname()[1] != default.listen.port
