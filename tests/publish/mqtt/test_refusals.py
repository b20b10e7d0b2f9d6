"""A broker that denies publishing must not swallow an alarm."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from surefix.publish.mqtt import client as mqtt_client
from surefix.publish.mqtt import outlet as mqtt
from surefix.publish.mqtt.outlet import BrokerAddress, MqttLink
from surefix.store.store import Store
from tests.support.instance import Instance
from tests.support.mosquitto import Mosquitto, subscriber
from tests.support.wires import serving, until

DENIED = "surefix/pilot-1/alarms/worker_fault"


@asynccontextmanager
async def without_mqtt_5(port, refusal):
    """Mosquitto, as a broker that knows only 3.1.1."""

    async def copy(reader, writer):
        while data := await reader.read(65_536):
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        head = await reader.readuntil(b"MQTT") + await reader.readexactly(1)
        if head[-1] == 5:
            writer.write(refusal)
            return
        answers, onward = await asyncio.open_connection("127.0.0.1", port)
        onward.write(head)
        await asyncio.gather(copy(reader, onward), copy(answers, writer))

    async with serving(relay) as relay_port:
        yield relay_port


@pytest.mark.parametrize(
    ("refusal_of_5", "reason"),
    [(None, "Not authorized"), (b"\x20\x02\x00\x01", "come back"), (b"", "come back")],
    ids=["mqtt 5", "3.1.1 that refuses 5", "3.1.1 that hangs up on 5"],
)
async def test_what_is_refused_is_kept_in_order_and_holds_up_no_other_topic(
    tmp_path, monkeypatch, refusal_of_5, reason
):
    monkeypatch.setattr(mqtt, "REFUSED_RETRY_S", 0.1)
    monkeypatch.setattr(mqtt_client, "ECHO_WITHIN_S", 1.0)
    rules, instance = tmp_path / "rules", Instance()
    rules.write_text(f"topic readwrite surefix/#\ntopic deny {DENIED}\n")
    with Mosquitto(tmp_path, f"acl_file {rules}").start() as broker:
        async with (
            without_mqtt_5(broker.port, refusal_of_5) as old_port,
            subscriber(broker.port) as heard,
            Store(tmp_path / "a.db", 3600) as instance.store,
        ):
            port = broker.port if refusal_of_5 is None else old_port
            link = MqttLink(instance.hub, BrokerAddress("127.0.0.1", port), instance.metrics)
            link.resume([], instance.store.note_delivered)

            async def undelivered(count):
                async with asyncio.timeout(60):
                    while len(alarms := await instance.store.undelivered_alarms()) != count:
                        await instance.store.flush()
                return alarms

            async with link:
                await until(lambda: heard)
                sent = [instance.alarm(cause) for cause in ("Stalled", None) * 3]
                other = instance.alarm(code="no_data")
                await until(lambda: link.fault and other in heard.bodies("surefix/+/alarms/+"))
                assert DENIED in link.fault and reason in link.fault
                assert await undelivered(len(sent)) == sent

                rules.write_text("topic readwrite surefix/#\n")
                broker.process.send_signal(signal.SIGHUP)
                await until(lambda: link.fault is None and sent[-1] in heard.bodies(DENIED))
                await undelivered(0)
    assert heard.bodies(DENIED)[-len(sent) :] == sent
