import time

import orjson
import pytest

from surefix.publish import hub as hub_module
from surefix.publish.hub import Hub, Message
from surefix.publish.subscription import MAX_OTHERS
from surefix.publish.topics import KINDS, parse_topic, topic_of
from tests.support.instance import Instance, station_status


def drained(subscription):
    return list(iter(subscription.take, None))


def status_from(instance, *stations, online=True):
    stations = [station_status(station, instance) for station in stations]
    body = {"instance": instance, "online": online, "stations": stations}
    return Message("status", instance, orjson.dumps(body), mirrored=True)


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_topic_reads_back(kind):
    code = "no_data" if kind == "alarm" else ""
    assert parse_topic(topic_of(kind, "pilot-1", code)) == (kind, "pilot-1", code)


@pytest.mark.parametrize("topic", ["", "surefix", "other/a/position", "surefix/a/alarm"])
def test_other_topics_are_not_ours(topic):
    assert parse_topic(topic) is None


def test_a_slow_subscriber_loses_its_own_oldest_positions_and_no_alarm():
    instance = Instance()
    hub = instance.hub
    with hub.subscribe(outlet="slow") as slow, hub.subscribe(outlet="quick") as quick:
        instance.alarm()
        heard = drained(quick)
        future_s = time.monotonic() + 600
        for number in range(MAX_OTHERS + 10):
            hub.publish(Message("position", "pilot-1", b"%d" % number, born_s=future_s))
            heard += drained(quick)
        late = drained(slow)
    assert len(heard) == MAX_OTHERS + 11
    assert [late[0].kind, late[1].body, len(late)] == ["alarm", b"10", MAX_OTHERS + 1]
    assert hub.dropped == {"slow": 10}


def test_an_old_position_is_dropped_but_an_old_alarm_is_not():
    hub = Hub("a")
    with hub.subscribe() as subscription:
        for kind in ("position", "alarm"):
            hub.publish(Message(kind, "pilot-1", b"{}", born_s=time.monotonic() - 60))
        assert [message.kind for message in drained(subscription)] == ["alarm"]


def test_a_subscription_filters_and_ends():
    instance = Instance(stations=("pilot-1", "tug"))
    with instance.hub.subscribe({"tug"}, {"position"}) as subscription:
        instance.epoch(station="pilot-1")
        instance.epoch(station="tug")
    instance.epoch(station="tug")
    assert [message.topic for message in drained(subscription)] == ["surefix/tug/position"]


def test_a_removed_station_is_forgotten():
    instance = Instance(stations=("pilot-1", "tug"))
    instance.epoch(station="tug")
    instance.alarm(station="tug")
    del instance.statuses["tug"]
    instance.beat()
    assert [station["id"] for station in instance.hub.stations()] == ["pilot-1"]
    assert (instance.hub.newest("position", "tug"), instance.hub.alarms()) == (None, [])


def test_the_stations_of_a_silent_instance_are_offline_and_not_safe(monkeypatch):
    hub = Hub("a")
    hub.publish(status_from("b", "tug"))
    assert [(each["online"], each["state"]) for each in hub.stations()] == [(True, "safe")]
    monkeypatch.setattr(hub_module, "SILENT_AFTER_S", 0.0)
    assert [(each["online"], each["state"]) for each in hub.stations()] == [(False, None)]


def test_a_station_that_has_moved_belongs_to_the_instance_that_is_online():
    hub = Hub("a")
    hub.publish(status_from("b", "tug"))
    hub.publish(status_from("c", "tug", online=False))
    assert hub.owners()["tug"] == "b"


def test_metrics_never_call_a_silent_station_safe():
    instance = Instance()
    instance.alarm()
    labels = {"station": "pilot-1"}
    assert instance.metric("epochs_total", **labels) == 7
    assert instance.metric("skipped_frames_total", role="rover", **labels) == 1
    assert instance.metric("alarm_active", code="worker_fault", priority="alarm", **labels) == 1
    assert instance.metric("integrity_state", state="safe", **labels) == 1
    instance.statuses["pilot-1"]["data_age_s"] = 61.0
    instance.beat()
    assert instance.metric("integrity_state", state="safe", **labels) == 0
    assert instance.metric("hpl_meters", **labels) is None
