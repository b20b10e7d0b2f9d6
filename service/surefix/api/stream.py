"""The WebSocket stream: the MQTT messages, each with one more key, `kind`."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from starlette.responses import JSONResponse

from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.subscription import Subscription
from surefix.publish.topics import KINDS, Message

PROTOCOL = "surefix"
STALLED_AFTER_S = 5.0

_log = logging.getLogger(__name__)


def stream_router(hub: Hub, metrics: Metrics) -> APIRouter:
    router = APIRouter()

    @router.websocket("/stream")
    async def stream(websocket: WebSocket) -> None:
        stations, kinds = _choice(websocket, "station"), _choice(websocket, "kind")
        if kinds is not None and not kinds <= KINDS:
            detail = f"kind must be among {', '.join(sorted(KINDS))}"
            await websocket.send_denial_response(JSONResponse({"detail": detail}, 422))
            return
        with hub.subscribe(stations, kinds) as subscription:
            present = [m for m in hub.lasting() if subscription.wants(m.kind, m.station)]
            offered = websocket.scope.get("subprotocols", ())
            await websocket.accept(PROTOCOL if PROTOCOL in offered else None)
            await pump(websocket, _frames(present, subscription), metrics)

    return router


def _choice(websocket: WebSocket, name: str) -> set[str] | None:
    """Repeated or separated by commas, in the singular or the plural. None means all."""
    values = [*websocket.query_params.getlist(name), *websocket.query_params.getlist(f"{name}s")]
    return {each.strip() for value in values for each in value.split(",")} - {""} or None


def _frame(message: Message) -> str:
    """Made without parsing the body. A noise model is the one body that names no station."""
    station = f'"station":{orjson.dumps(message.station).decode()},' * (message.kind == "noise")
    return f'{{"kind":"{message.kind}",{station}{message.body[1:].decode()}'


async def _frames(present: list[Message], subscription: Subscription) -> AsyncIterator[str]:
    for message in present:
        yield _frame(message)
    async for message in subscription:
        yield _frame(message)


async def pump(
    websocket: WebSocket,
    frames: AsyncIterator[str],
    metrics: Metrics | None = None,
    on_text: Callable[[str], object] | None = None,
) -> None:
    """Send `frames` on an accepted WebSocket until they end, or the client leaves or stalls."""

    async def send() -> None:
        try:
            async for frame in frames:
                async with asyncio.timeout(STALLED_AFTER_S):
                    await websocket.send_text(frame)
                await asyncio.sleep(0)  # a backlog must not keep the event loop to itself
        except TimeoutError:
            _log.warning("Dropped a WebSocket client that had stopped reading")
            if metrics is not None:
                metrics.count("stream_stalled")

    async def wait_for_leave() -> None:
        while (heard := await websocket.receive())["type"] != "websocket.disconnect":
            if on_text is not None and heard.get("text"):
                on_text(heard["text"])

    tasks = [asyncio.create_task(send()), asyncio.create_task(wait_for_leave())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            with suppress(WebSocketDisconnect, RuntimeError):  # both say that it has closed
                task.result()
    finally:
        for task in tasks:
            task.cancel()
