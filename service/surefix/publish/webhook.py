"""Each of this instance's alarm transitions, POSTed in order to one URL, and a heartbeat."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

import httpx
import orjson
from pydantic import SecretStr

from surefix import __version__
from surefix.config.schema import WebhookConfig
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.tls import client_context
from surefix.publish.topics import Message
from surefix.status import Alarm

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 60.0
STOP_WITHIN_S = 0.5
_WORTH_RETRYING = (408, 425, 429)

_log = logging.getLogger(__name__)


class Webhook:
    def __init__(self, hub: Hub, config: WebhookConfig, metrics: Metrics) -> None:
        self._hub, self._config, self._metrics = hub, config, metrics
        self._faults: dict[str, str] = {}
        self._alarms = hub.subscribe(None, {"alarm"}, outlet="webhook", mirrored=False)
        self._left_over: deque[Message] = deque()
        self._on_done: Callable[[Alarm], object] = lambda _: None
        self._idle = asyncio.Event()
        headers = {"Content-Type": "application/json", "User-Agent": f"surefix/{__version__}"}
        # httpx logs each request's URL, which may hold a key.
        for name in ("httpx", "httpcore"):
            logging.getLogger(name).setLevel(logging.WARNING)
        self._client = httpx.AsyncClient(
            headers=headers,
            verify=client_context("webhook", config.ca_file),
            timeout=None,
            trust_env=False,
        )

    @property
    def fault(self) -> str | None:
        return next(iter(self._faults.values()), None)

    def resume(self, unposted: list[Alarm], on_done: Callable[[Alarm], object]) -> None:
        """Before the start: first send what an earlier run could not, and say what is done with."""
        self._left_over.extend(map(Message.of_alarm, unposted))
        self._on_done = on_done

    async def __aenter__(self) -> Self:
        self._tasks = [asyncio.create_task(job()) for job in (self._run, self._beat)]
        return self

    async def __aexit__(self, *_: object) -> None:
        if len(self._alarms):
            self._idle.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(STOP_WITHIN_S):
                await self._idle.wait()
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        await self._client.aclose()

    async def _run(self) -> None:
        with self._alarms:
            while True:
                if not self._left_over and not len(self._alarms):
                    self._idle.set()
                message = (
                    self._left_over.popleft() if self._left_over else await anext(self._alarms)
                )
                self._idle.clear()
                if not await self._deliver(message):
                    _log.error("Gave up sending %s to the webhook", message.topic)
                    self._hub.dropped["webhook"] += 1
                self._on_done(orjson.loads(message.body))

    async def _beat(self) -> None:
        """A beat that fails is not repeated, since the next says the same."""
        while (interval_s := self._config.heartbeat_s) is not None:
            now_utc = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            beat = {"kind": "heartbeat", "instance": self._hub.instance, "time_utc": now_utc}
            body = orjson.dumps(beat | {"interval_s": interval_s})
            url = self._config.heartbeat_url or self._config.url
            await asyncio.gather(self._post("heartbeat", url, body, {}), asyncio.sleep(interval_s))

    async def _deliver(self, message: Message) -> bool:
        alarm, retry_s = orjson.loads(message.body), FIRST_RETRY_S
        headers = {"Idempotency-Key": f"{alarm['id']}-{alarm['revision']}"}
        for retries_left in range(self._config.retries, -1, -1):
            status = await self._post("webhook", self._config.url, message.body, headers)
            if status is not None and status < 500 and status not in _WORTH_RETRYING:
                return httpx.codes.is_success(status)
            if retries_left:
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LONGEST_RETRY_S)
        return False

    async def _post(
        self, what: str, url: SecretStr, body: bytes, headers: dict[str, str]
    ) -> int | None:
        """The status, if any. The answer's body is never read, nor a redirection followed."""
        if url == self._config.url and self._config.token is not None:
            headers = headers | {"Authorization": f"Bearer {self._config.token.get_secret_value()}"}
        try:
            async with (
                asyncio.timeout(self._config.timeout_s),
                self._client.stream(
                    "POST", url.get_secret_value(), content=body, headers=headers
                ) as response,
            ):
                status = response.status_code
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            self._note_fault(what, type(error).__name__)  # its text may quote the URL
            return None
        if httpx.codes.is_success(status):
            self._faults.pop(what, None)
        else:
            self._note_fault(what, f"HTTP status {status}")
        return status

    def _note_fault(self, what: str, cause: str) -> None:
        self._metrics.count("webhook")
        fault = f"The {what} failed: {cause}"
        if fault != self._faults.get(what):
            _log.warning("%s", fault)
        self._faults[what] = fault
