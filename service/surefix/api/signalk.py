"""Signal K: discovery, and a WebSocket stream of deltas. Each station is a vessel."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, Literal

import orjson
from fastapi import APIRouter, HTTPException, Request, WebSocket
from starlette.responses import JSONResponse

from surefix import __version__
from surefix.alarms import SHELVED
from surefix.api.stream import pump
from surefix.publish.deltas import (
    Values,
    alarm_values,
    context_of,
    delta,
    position_values,
    withdrawal,
)
from surefix.publish.hub import Hub
from surefix.publish.metrics import Metrics
from surefix.publish.subscription import Subscription
from surefix.publish.topics import Message

VERSION = "1.7.0"
MAX_PATTERNS = 200
MAPPING_S = 1.0
"""A Signal K server asks for `self` only once the stream is open. A delta that came before the
answer would leave a second boat on its chart, so a client of several vessels waits this long."""

_STREAM = "/signalk/v1/stream"
_API = "/signalk/v1/api"
_MAX_PATTERN_LENGTH = 200


def signalk_router(hub: Hub, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["signalk"])

    @router.get("/signalk")
    @router.get("/signalk/", include_in_schema=False)
    async def discovery(request: Request) -> dict[str, Any]:
        """Where a Signal K client finds the stream."""
        origin = f"{request.url.scheme}://{request.url.netloc}"
        endpoint = {
            "version": VERSION,
            "signalk-ws": origin.replace("http", "ws", 1) + _STREAM,
            "signalk-http": f"{origin}{_API}/",
        }
        return {"endpoints": {"v1": endpoint}, "server": {"id": "surefix", "version": __version__}}

    @router.get(f"{_API}/self")
    async def own_context() -> str:
        """The own vessel's context, by which a Signal K server maps our deltas to its own boat."""
        if (own := _own_station(hub, None)) is None:
            raise HTTPException(404, "There is no station")
        return context_of(own)

    @router.websocket(_STREAM)
    async def stream(
        websocket: WebSocket,
        subscribe: Literal["self", "all", "none"] = "self",
        station: str | None = None,
    ) -> None:
        own = _own_station(hub, station)
        if own is None:
            refusal = JSONResponse({"detail": "There is no such station"}, 404)
            await websocket.send_denial_response(refusal)
            return
        interest = _Interest(context_of(own), subscribe)
        with hub.subscribe(None, {"position", "alarm", "status"}, outlet="signalk") as subscription:
            await websocket.accept()
            obey = partial(_obey, hub, subscription, interest)
            await pump(websocket, _frames(hub, subscription, interest), metrics, on_text=obey)

    return router


def _own_station(hub: Hub, named: str | None) -> str | None:
    """The first rover configured. This instance's stations come before those of others."""
    statuses = sorted(hub.statuses(), key=lambda each: each["instance"] != hub.instance)
    stations = [station for status in statuses for station in status["stations"]]
    stations.sort(key=lambda each: each["role"] != "rover")
    return next((each["id"] for each in stations if named in (None, each["id"])), None)


class _Interest:
    """The contexts and paths that a client has subscribed to. Periods and policies are ignored."""

    def __init__(self, own: str, initial: str) -> None:
        self.own = own
        self.may_map_self = initial != "self"
        self._patterns = {"self": {(own, "*")}, "all": {("*", "*")}, "none": set()}[initial]

    def wants(self, context: str, path: str | None = None) -> bool:
        return any(
            fnmatchcase(context, contexts) and (path is None or fnmatchcase(path, paths))
            for contexts, paths in self._patterns
        )

    def change(self, request: Any) -> None:
        """Raises `LookupError`, `TypeError` or `AttributeError` if the request is malformed."""
        context = request.get("context", "vessels.self").replace("vessels.self", self.own)
        for path in _paths(request, "unsubscribe"):
            self._patterns = {
                each
                for each in self._patterns
                if not (fnmatchcase(each[0], context) and fnmatchcase(each[1], path))
            }
        for path in _paths(request, "subscribe"):
            if len(self._patterns) < MAX_PATTERNS and len(context + path) <= _MAX_PATTERN_LENGTH:
                self._patterns.add((context, path))


def _paths(request: Any, verb: str) -> list[str]:
    return [each.get("path", "*") for each in request.get(verb, [])[:MAX_PATTERNS]]


def _obey(hub: Hub, subscription: Subscription, interest: _Interest, text: str) -> None:
    """Follow a request, and repeat the alarms, which the client may only now have asked for."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        interest.change(orjson.loads(text))
        _repeat_alarms(hub, subscription)


def _repeat_alarms(hub: Hub, subscription: Subscription) -> None:
    for message in hub.lasting():
        subscription.offer(message)


async def _frames(hub: Hub, subscription: Subscription, interest: _Interest) -> AsyncIterator[str]:
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    hello = {"name": "surefix", "version": VERSION, "self": interest.own, "timestamp": now}
    yield orjson.dumps(hello | {"roles": ["master", "main"]}).decode()
    if interest.may_map_self:
        await asyncio.sleep(MAPPING_S)
    _repeat_alarms(hub, subscription)
    translator = _Translator(interest)
    async for message in subscription:
        for station, time_utc, values in translator.updates(message):
            context = context_of(station)
            if wanted := {
                path: value for path, value in values.items() if interest.wants(context, path)
            }:
                yield orjson.dumps(delta(station, time_utc, wanted)).decode()


class _Translator:
    def __init__(self, interest: _Interest) -> None:
        self._interest = interest
        self._with_heading: set[str] = set()
        self._shelved: set[str] = set()

    def updates(self, message: Message) -> Iterator[tuple[str, str, Values]]:
        """Each with its station and time."""
        station = message.station
        if message.kind == "status":
            yield from self._withdrawals(message) if self._shelved else ()
        elif self._interest.wants(context_of(station)):
            body = orjson.loads(message.body)
            if body.get("attitude"):  # a compass's heading must not be withdrawn by one antenna
                self._with_heading.add(station)
            if message.code == SHELVED:
                (self._shelved.add if body["active"] else self._shelved.discard)(station)
            if message.kind == "alarm":
                yield (
                    station,
                    body["changed_utc"],
                    alarm_values(body, station in self._with_heading),
                )
            else:
                yield station, body["time_utc"], position_values(body)

    def _withdrawals(self, message: Message) -> Iterator[tuple[str, str, Values]]:
        """A shelved station raises no `no_data`, which would withdraw its position."""
        status = orjson.loads(message.body)
        for each in status["stations"] if status["online"] else ():
            if each["id"] in self._shelved and (each["data_age_s"] or 0) > each["stale_after_s"]:
                yield each["id"], status["time_utc"], withdrawal(each["id"] in self._with_heading)
