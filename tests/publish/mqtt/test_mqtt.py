import asyncio
import signal
import subprocess

import pytest

from surefix.config.schema import MqttConfig
from surefix.publish.hub import Message
from surefix.publish.mqtt import client as mqtt_client
from surefix.publish.mqtt import outlet as mqtt
from surefix.publish.mqtt.outlet import BrokerAddress, MqttLink
from surefix.store.store import Store
from tests.support.instance import Instance
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.needs import program
from tests.support.wires import certified, until

ALARMS = "surefix/pilot-1/alarms/worker_fault"
POSITIONS = "surefix/pilot-1/position"


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "LONGEST_RETRY_S", 0.2)
    monkeypatch.setattr(mqtt, "STOP_WITHIN_S", 30.0)
    with Mosquitto(tmp_path, "persistence true", "queue_qos0_messages true") as broker:
        yield broker


def linked(instance, broker):
    return MqttLink(instance.hub, BrokerAddress("127.0.0.1", broker.port), instance.metrics)


async def test_topics_have_their_qos_and_only_lasting_ones_are_retained(broker):
    instance = Instance()
    async with subscriber(broker.start().port) as heard, linked(instance, broker) as link:
        await until(lambda: heard)
        record = instance.epoch()
        instance.alarm()
        instance.hub.publish(Message("noise", "pilot-1", b'{"version":1}'))
        instance.hub.publish(Message("event", "pilot-1", b'{"code":"slip"}'))
        await until(lambda: len(heard) == 6)
        assert (link.fault, instance.metric("mqtt_connected")) == (None, 1)
    lasting = {"surefix/status/a", "surefix/pilot-1/noise", ALARMS}
    live = {POSITIONS, "surefix/pilot-1/solution", "surefix/pilot-1/event"}
    qos = {each.topic.value: each.qos for each in heard}
    assert qos == dict.fromkeys(lasting, 1) | dict.fromkeys(live, 0)
    assert heard.bodies("surefix/pilot-1/solution") == [record]

    async with subscriber(broker.port) as later:
        await until(lambda: len(later) >= 3)
        await asyncio.sleep(0.1)
    assert {each.topic.value for each in later} == lasting
    (status,) = later.bodies("surefix/status/a")
    assert (status["online"], status["stations"][0]["state"]) == (False, None)


async def test_a_burst_reaches_a_healthy_subscriber_whole_and_in_order(broker):
    instance = Instance()
    async with subscriber(broker.start().port) as heard, linked(instance, broker):
        await until(lambda: heard)
        sent = []
        for second in range(200):
            sent.append(instance.epoch(second)["time_utc"])
            if second % 50 == 49:
                await until(lambda: len(heard.bodies(POSITIONS)) == len(sent))
    assert [each["time_utc"] for each in heard.bodies(POSITIONS)] == sent


async def test_a_message_that_overfills_the_socket_arrives_whole_before_the_next(broker):
    instance, bodies = Instance(), [b'"%b"' % (b"x" * size) for size in (2**23, 1)]
    async with subscriber(broker.start().port) as heard, linked(instance, broker):
        await until(lambda: heard)
        for body in bodies:
            instance.hub.publish(Message("position", "pilot-1", body))
        await until(lambda: len(heard) == 3)
    assert [each.payload for each in heard if each.topic.value == POSITIONS] == bodies


async def test_the_last_will_says_offline_and_the_link_comes_back(broker):
    instance = Instance()
    async with subscriber(broker.start().port) as heard, linked(instance, broker) as link:
        await until(lambda: heard)
        link._client.abort()
        down = "surefix/a/alarms/service_down"
        await until(lambda: len(heard) >= 5)
        assert [each["online"] for each in heard.bodies("surefix/status/a")] == [True, False, True]
    raised, ended = heard.bodies(down)
    assert (raised["state"], ended["state"], ended["id"]) == ("raised", "normal", raised["id"])


@pytest.mark.parametrize("down_at_start", [True, False])
async def test_an_outage_loses_no_transition_and_delivers_no_old_position(broker, down_at_start):
    instance = Instance()
    lasting_session = {"identifier": "bridge", "clean_session": False}
    async with subscriber(broker.start().port, **lasting_session):
        pass
    if down_at_start:
        broker.stop()
    async with linked(instance, broker) as link:
        if not down_at_start:
            await until(lambda: link.connected)
            broker.stop()
        raised = instance.alarm()  # perhaps before the link has noticed
        await until(lambda: link.fault)
        instance.epoch(0)
        instance.act(raised["id"], "acknowledge", "Ana")
        instance.alarm(None)
        instance.alarm("Again")
        async with subscriber(broker.start().port, **lasting_session) as heard:
            await until(lambda: len(heard.bodies(ALARMS)) >= 4)
            fresh = instance.epoch(1)
            await until(lambda: heard.bodies(POSITIONS))
    states = [each["state"] for each in heard.bodies(ALARMS)]
    assert states[:4] == ["raised", "acknowledged", "normal", "raised"]
    assert [each["time_utc"] for each in heard.bodies(POSITIONS)] == [fresh["time_utc"]]


async def test_what_one_run_could_not_deliver_the_next_does(broker, tmp_path):
    instance = Instance()
    async with Store(tmp_path / "a.db", 3600) as instance.store, linked(instance, broker):
        instance.act(instance.alarm()["id"], "acknowledge", "Ana")
        instance.alarm(None)
    async with subscriber(broker.start().port) as heard:
        async with Store(tmp_path / "a.db", 3600) as store:
            link = linked(Instance(), broker)
            link.resume(await store.undelivered_alarms(), store.note_delivered)
            async with link:
                await until(lambda: len(heard.bodies(ALARMS)) == 3)
        async with Store(tmp_path / "a.db", 3600) as store:
            assert await store.undelivered_alarms() == []
    assert [each["state"] for each in heard.bodies(ALARMS)] == ["raised", "acknowledged", "normal"]


async def test_a_broker_that_forgot_everything_gets_the_retained_alarm_again(broker):
    instance = Instance()
    async with linked(instance, broker.start()):
        alarm = instance.alarm()
        async with subscriber(broker.port, ALARMS) as heard:
            await until(lambda: heard)
        broker.process.kill()
        broker.process.wait()
        async with subscriber(broker.start().port, ALARMS) as heard:
            await until(lambda: heard)
    assert heard.bodies(ALARMS) == [alarm]


async def test_a_frozen_broker_is_left_and_gets_no_positions_meanwhile(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "MAX_AGE_S", 0.0)
    instance = Instance()
    async with subscriber(broker.start().port) as heard, linked(instance, broker) as link:
        await until(lambda: heard)
        link._client.timeout = 0.5
        broker.process.send_signal(signal.SIGSTOP)
        alarm = instance.alarm()
        await until(lambda: link._confirming_since_s or link.fault)
        instance.epoch()
        await until(lambda: link.fault)
        assert "does not answer" in link.fault
        broker.process.send_signal(signal.SIGCONT)
        await until(lambda: link.connected and alarm in heard.bodies(ALARMS))
    assert not heard.bodies(POSITIONS)


@pytest.mark.parametrize(
    ("name", "trusted", "password", "fault"),
    [
        ("IP:127.0.0.1", True, "s3cret", None),
        ("IP:127.0.0.1", True, "wr0ng", "Not authorized"),
        ("IP:127.0.0.1", False, "s3cret", "certificate verify failed"),
        ("DNS:other.example", True, "s3cret", "mismatch"),
    ],
)
async def test_tls_and_credentials(tmp_path, monkeypatch, caplog, name, trusted, password, fault):
    monkeypatch.setattr(mqtt_client, "CONNECT_WITHIN_S", 60.0)
    caplog.set_level("DEBUG")
    _, certificate = certified(tmp_path, name)
    add_user = [program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "surefix", "s3cret"]
    await asyncio.to_thread(subprocess.run, add_user, check=True)
    files = f"certfile {certificate}\nkeyfile {tmp_path}/key.pem\npassword_file {tmp_path}/users"
    with Mosquitto(tmp_path, files, anonymous=False) as broker:
        table = {"url": f"mqtts://surefix:{password}@127.0.0.1:{broker.start().port}"}
        table |= {"ca_file": str(certificate)} if trusted else {}
        address = BrokerAddress.from_config(MqttConfig.model_validate(table))
        instance = Instance()
        async with MqttLink(instance.hub, address, instance.metrics) as link:
            await until(lambda: link.connected or link.fault)
            assert link.connected if fault is None else fault in link.fault
    assert password not in f"{caplog.text} {address} {link.fault}"
