"""Each of this instance's alarm transitions, POSTed in order to one URL."""

import asyncio
import logging
from contextlib import suppress
from typing import Self

import httpx
import orjson

from surefix import __version__
from surefix.config.schema import WebhookConfig
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.tls import client_context
from surefix.publish.topics import Message

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 60.0
STOP_WITHIN_S = 0.5
_WORTH_RETRYING = (408, 425, 429)

_log = logging.getLogger(__name__)


class Webhook:
    def __init__(self, hub: Hub, config: WebhookConfig, metrics: Metrics) -> None:
        self._hub, self._config, self._metrics = hub, config, metrics
        self.fault: str | None = None
        self._alarms = hub.subscribe(None, {"alarm"}, outlet="webhook", mirrored=False)
        self._idle = asyncio.Event()
        headers = {"Content-Type": "application/json", "User-Agent": f"surefix/{__version__}"}
        if config.token is not None:
            headers["Authorization"] = f"Bearer {config.token.get_secret_value()}"
        # httpx logs each request's URL, which may hold a key.
        for name in ("httpx", "httpcore"):
            logging.getLogger(name).setLevel(logging.WARNING)
        self._client = httpx.AsyncClient(
            headers=headers,
            verify=client_context("webhook", config.ca_file),
            timeout=None,
            trust_env=False,
        )

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        if len(self._alarms):
            self._idle.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(STOP_WITHIN_S):
                await self._idle.wait()
        self._task.cancel()
        await asyncio.wait([self._task])
        await self._client.aclose()

    async def _run(self) -> None:
        with self._alarms:
            while True:
                if not len(self._alarms):
                    self._idle.set()
                message = await anext(self._alarms)
                self._idle.clear()
                if not await self._deliver(message):
                    _log.error("Gave up sending %s to the webhook", message.topic)
                    self._hub.dropped["webhook"] += 1

    async def _deliver(self, message: Message) -> bool:
        retry_s = FIRST_RETRY_S
        for retries_left in range(self._config.retries, -1, -1):
            try:
                status = await self._post(message)
            except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
                self._note_fault(type(error).__name__)  # its text may quote the URL
            else:
                if httpx.codes.is_success(status):
                    self.fault = None
                    return True
                self._note_fault(f"HTTP status {status}")
                if status < 500 and status not in _WORTH_RETRYING:
                    break
            if retries_left:
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
        return False

    async def _post(self, message: Message) -> int:
        """The answer's body is never read, and a redirection is never followed."""
        alarm = orjson.loads(message.body)
        headers = {"Idempotency-Key": f"{alarm['id']}-{alarm['revision']}"}
        url = self._config.url.get_secret_value()
        async with (
            asyncio.timeout(self._config.timeout_s),
            self._client.stream("POST", url, content=message.body, headers=headers) as response,
        ):
            return response.status_code

    def _note_fault(self, cause: str) -> None:
        self._metrics.count("webhook")
        fault = f"The webhook failed: {cause}"
        if fault != self.fault:
            _log.warning("%s", fault)
        self.fault = fault
