import asyncio

import aiomqtt
import pytest

ALARM = "surefix/pilot-1/alarms/no_data"
REQUEST = "surefix/peers/harbour-0/request"


def client(port, username, password):
    return aiomqtt.Client("127.0.0.1", port, username=username, password=password, timeout=60)


async def heard_until_the_end(listener):
    heard = []
    async with asyncio.timeout(60):
        async for message in listener.messages:
            if message.payload == b"end":
                break
            heard.append((str(message.topic), message.payload))
    return heard


@pytest.mark.parametrize(("username", "password"), [(None, None), ("surefix", "reader-password")])
async def test_nobody_gets_in_without_the_right_password(broker, username, password):
    with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
        async with client(broker, username, password):
            pass


async def test_only_the_service_writes_and_only_it_sees_requests(broker, secrets):
    async with (
        client(broker, "surefix", secrets["MQTT_PASSWORD"]) as service,
        client(broker, "reader", secrets["MQTT_READER_PASSWORD"]) as reader,
    ):
        for each in (service, reader):
            await each.subscribe("surefix/#", qos=1)
        for each, body in ((reader, b"from a reader"), (service, b"true")):
            await each.publish(ALARM, body, qos=1)
            await each.publish(REQUEST, body, qos=1)
        await service.publish(ALARM, b"end", qos=1)
        assert await heard_until_the_end(reader) == [(ALARM, b"true")]
        assert await heard_until_the_end(service) == [(ALARM, b"true"), (REQUEST, b"true")]
