import re
from contextlib import asynccontextmanager

import orjson
import pytest

from surefix.config.schema import WebhookConfig
from surefix.publish import webhook
from tests.support.instance import Instance
from tests.support.wires import certified, serving, until


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(webhook, "FIRST_RETRY_S", 0.001)


@asynccontextmanager
async def hooked(answers, tls=None, **table):
    """`answers` are the statuses to give in turn; None hangs up instead."""
    requests = []

    async def answer(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        body = await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
        requests.append((head, orjson.loads(body)))
        if status := answers[len(requests) - 1]:
            writer.write(b"HTTP/1.1 %d X\r\nLocation: /else\r\nConnection: close\r\n\r\n" % status)

    instance = Instance()
    async with serving(answer, tls) as port:
        url = f"{'https' if tls else 'http'}://127.0.0.1:{port}/k3y"
        config = WebhookConfig.model_validate({"url": url, "token": "t0ken", **table})
        async with webhook.Webhook(instance.hub, config, instance.metrics) as instance.hook:
            yield instance, requests


async def test_transitions_arrive_in_order_through_failures(caplog):
    caplog.set_level("DEBUG")
    async with hooked([503, None, 429, 200, 204]) as (instance, requests):
        raised, rectified = instance.alarm(), instance.alarm(None)
        await until(lambda: len(requests) == 5)
    assert [body for _, body in requests] == [raised] * 4 + [rectified]
    assert "Authorization: Bearer t0ken" in requests[0][0]
    assert f"Idempotency-Key: {raised['id']}-1" in requests[3][0]
    assert instance.metric("faults_total", fault="webhook") == 3
    assert not re.search("k3y|t0ken", caplog.text)


@pytest.mark.parametrize("refusals", [[500, 500, 500], [404], [307]])
async def test_a_hopeless_message_is_counted_and_does_not_block_the_next(refusals):
    async with hooked([*refusals, 200], retries=2) as (instance, requests):
        instance.alarm()
        rectified = instance.alarm(None)
        await until(lambda: len(requests) > len(refusals))
    assert requests[-1][1] == rectified
    assert instance.metric("dropped_messages_total", outlet="webhook") == 1


@pytest.mark.parametrize("trusted", [True, False])
async def test_the_certificate_is_verified(tmp_path, trusted):
    tls, certificate = certified(tmp_path)
    table = {"ca_file": str(certificate)} if trusted else {}
    async with hooked([200], tls, retries=0, **table) as (instance, requests):
        instance.alarm()
        await until(lambda: requests or instance.hook.fault)
    assert len(requests) == trusted
