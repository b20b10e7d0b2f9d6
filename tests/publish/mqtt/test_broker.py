import asyncio
import socket
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from surefix.errors import InputError
from surefix.publish.hub import Message
from surefix.publish.mqtt import broker
from surefix.publish.mqtt.broker import embedded_broker
from surefix.publish.mqtt.outlet import MqttLink
from tests.support.instance import Instance
from tests.support.mosquitto import subscriber
from tests.support.wires import until

POSITIONS = "surefix/pilot-1/position"


@asynccontextmanager
async def embedded():
    instance = Instance()
    async with (
        embedded_broker(0) as address,
        MqttLink(instance.hub, address, instance.metrics) as instance.link,
    ):
        await until(lambda: instance.link.connected)
        yield instance, address.port


async def test_a_subscriber_gets_what_it_asks_for_and_no_more():
    async with embedded() as (instance, port):
        alarm = instance.alarm()
        async with subscriber(port) as everything, subscriber(port, POSITIONS) as positions:
            instance.epoch()
            await until(lambda: positions and everything.bodies("surefix/+/alarms/+"))
    assert everything.bodies("surefix/+/alarms/+")[0] == alarm
    assert [(each.topic.value, each.qos) for each in positions] == [(POSITIONS, 0)]


@pytest.mark.parametrize(
    "claim", [{}, {"username": "surefix", "password": "guess"}, {"identifier": "surefix-a"}]
)
async def test_no_client_can_write_or_erase_our_topics(claim):
    async with embedded() as (instance, port), subscriber(port, "#") as heard:
        alarm = instance.alarm()
        await until(lambda: heard.bodies("surefix/+/alarms/+"))
        async with aiomqtt.Client("127.0.0.1", port, **claim) as other:
            await other.publish(POSITIONS, b'"forged"', qos=1, retain=True)
            await other.publish("surefix/pilot-1/alarms/worker_fault", b"", qos=1, retain=True)
            await other.publish("galley/kettle", b'"on"', qos=1)
            await until(lambda: heard.bodies("galley/kettle"))
        async with subscriber(port) as later:
            await until(lambda: later.bodies("surefix/+/alarms/+"))
        assert instance.link.fault is None
    assert later.bodies("surefix/+/alarms/+") == [alarm]
    assert not heard.bodies(POSITIONS) + later.bodies(POSITIONS)


async def test_a_will_on_our_topics_is_refused():
    async with embedded() as (instance, port), subscriber(port, POSITIONS) as heard:
        will = aiomqtt.Will(POSITIONS, b'"forged"', retain=True)
        with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
            async with aiomqtt.Client("127.0.0.1", port, will=will):
                pass
        record = instance.epoch()
        await until(lambda: heard)
    assert [each["time_utc"] for each in heard.bodies(POSITIONS)] == [record["time_utc"]]


async def test_a_stalled_subscriber_is_cut_off_and_holds_up_nobody(monkeypatch):
    monkeypatch.setattr(broker, "MAX_BACKLOG_BYTES", 2**21)
    async with embedded() as (instance, port), subscriber(port, POSITIONS) as heard:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01s")  # CONNECT
        await reader.readexactly(4)
        writer.write(b"\x82\x1d\x00\x01\x00\x18" + POSITIONS.encode() + b"\x00")  # SUBSCRIBE
        await reader.readexactly(5)
        for count in range(1, 21):
            instance.hub.publish(Message("position", "pilot-1", b" " * 2**20))
            await until(lambda count=count: len(heard) == count)
        assert len(await reader.read()) < 20 * 2**20
        writer.close()


async def test_a_taken_port_is_named_or_avoided(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=str(port)):
            async with embedded_broker(port):
                pass
        monkeypatch.setattr(broker, "USUAL_PORT", port)
        async with embedded_broker() as address:
            assert address.port != port
            assert address.password not in f"{address} {address.url}"


async def test_an_mqtt_5_client_is_refused_so_that_it_can_fall_back():
    async with embedded_broker(0) as address:
        with pytest.raises(aiomqtt.MqttError, match="Unsupported protocol version"):
            async with aiomqtt.Client(
                address.host, address.port, protocol=aiomqtt.ProtocolVersion.V5, timeout=60
            ):
                pass


async def test_another_prefix_is_guarded_like_the_usual_one():
    instance = Instance()
    async with (
        embedded_broker(0, "port/gnss") as address,
        MqttLink(instance.hub, address, instance.metrics),
        subscriber(address.port, "port/#") as heard,
        aiomqtt.Client(address.host, address.port) as stranger,
    ):
        for topic in ("port/gnss/a/position", "port/gnss2"):
            await stranger.publish(topic, b"{}", qos=1)
        await until(lambda: heard.bodies("port/gnss2") and heard.bodies("port/gnss/status/a"))
    assert not heard.bodies("port/gnss/a/position")
