"""Answers for the whole fleet: from here for our own stations, from their owner for the others."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from datetime import date
from typing import Any, TypeAlias, cast

import orjson
from fastapi import HTTPException
from pydantic import TypeAdapter

from surefix.api.alarm_groups import group_key, open_by_urgency
from surefix.messages import no_attitude
from surefix.publish.hub import Hub
from surefix.publish.mqtt import service_down
from surefix.publish.mqtt.outlet import MqttLink
from surefix.publish.mqtt.peers import Json, PeerUnreachableError
from surefix.publish.topics import LIVE, ROOT, Kind
from surefix.status import Action, Alarm, StationStatus
from surefix.store.day import Day
from surefix.store.history import Page, Query
from surefix.store.store import Store, StoreUnreadableError

Act: TypeAlias = Callable[[str, Action, str, str | None], Alarm | None]
Shelve: TypeAlias = Callable[[str, float, str, str | None], list[Alarm]]
Trust: TypeAlias = Callable[[str, str], None]

_log = logging.getLogger(__name__)
_QUERY = TypeAdapter(Query)


class Fleet:
    """Each method raises HTTPException with the reason why it cannot answer."""

    def __init__(
        self,
        hub: Hub,
        store: Store,
        link: MqttLink | None,
        act: Act,
        trust: Trust | None = None,
        shelve: Shelve | None = None,
    ) -> None:
        self._trust, self._shelve = trust, shelve
        self.hub, self.store, self._act = hub, store, act
        self.topic_prefix = link.prefix if link is not None else ROOT
        self._peers = link.peers if link is not None else None
        if self._peers is not None:
            self._peers.answer = self._answer_peer
        store.on_drop = lambda: hub.dropped.update(["store"])

    def station(self, station: str) -> StationStatus:
        for each in self.hub.stations():
            if each["id"] == station:
                return each
        raise HTTPException(404, "No such station")

    async def newest(self, kind: Kind, station: str) -> Json:
        if self.hub.own_station(station) is None:
            self.station(station)
        return await self._ask(station, {"ask": "newest", "kind": kind, "station": station})

    async def page(self, query: Query) -> Page[dict[str, Any]]:
        question = {"ask": "page", "query": asdict(query)}
        page = cast(Page[dict[str, Any]], await self._ask(query.station, question))
        is_known = query.station is None or query.station in self.hub.owners()
        if not page["items"] and not is_known:  # a removed station's history is still served
            raise HTTPException(404, "No such station")
        return page

    async def day(self, station: str, day: date | None) -> Day:
        question = {"ask": "day", "station": station, "date": day and str(day)}
        return cast(Day, await self._ask(station, question))

    def alarm(self, alarm_id: str) -> Alarm:
        for alarm in self.hub.alarms():
            if alarm["id"] == alarm_id:
                return alarm
        raise HTTPException(404, "No such alarm")

    def group_of(self, alarm_id: str) -> list[Alarm]:
        key = group_key(self.alarm(alarm_id))
        return [alarm for alarm in open_by_urgency(self.hub.alarms()) if group_key(alarm) == key]

    async def act(
        self, alarms: list[Alarm], action: Action, by: str, note: str | None
    ) -> list[Alarm]:
        """One question to each owner. One that cannot be asked does not keep the others from it."""
        owners, done, refusal = self.hub.owners(), [], None
        shares: dict[str | None, list[Alarm]] = {}
        for alarm in alarms:
            if alarm["code"] == service_down.CODE and alarm["active"]:
                self.hub.publish(noted := service_down.acknowledged_here(alarm, action, by, note))
                done.append(orjson.loads(noted.body))
            else:
                shares.setdefault(owners.get(alarm["station"]), []).append(alarm)
        for share in shares.values():
            question = {"ask": action, "ids": [a["id"] for a in share], "by": by, "note": note}
            try:
                done += (await self._ask(share[0]["station"], question))["alarms"]
            except HTTPException as error:
                refusal = error
        if refusal is not None:
            raise refusal
        return done

    async def shelve(
        self, station: str, duration_s: float, by: str, note: str | None
    ) -> list[Alarm]:
        self.station(station)
        question = {
            "ask": "shelve",
            "station": station,
            "for_s": duration_s,
            "by": by,
            "note": note,
        }
        return cast(list[Alarm], (await self._ask(station, question))["alarms"])

    async def trust(self, station: str, by: str) -> Json:
        self.station(station)
        return await self._ask(station, {"ask": "trust", "station": station, "by": by})

    async def _ask(self, station: str | None, question: Json) -> Json:
        if station is None or self._peers is None or self.hub.own_station(station) is not None:
            return await self._answer(question)
        owner = self.hub.owners().get(station, self.hub.instance)
        if owner == self.hub.instance:
            return await self._answer(question)
        if not any(each["instance"] == owner and each["online"] for each in self.hub.statuses()):
            raise HTTPException(503, f"Instance {owner} is offline")
        try:
            reply = await self._peers.ask(owner, question)
        except PeerUnreachableError as error:
            raise HTTPException(503, f"Cannot ask instance {owner}: {error}") from None
        if "result" not in reply:
            raise HTTPException(reply.get("status", 502), reply.get("detail"))
        return cast(Json, reply["result"])

    async def _answer_peer(self, question: Json) -> Json:
        try:
            return {"result": await self._answer(question)}
        except HTTPException as refusal:
            return {"status": refusal.status_code, "detail": refusal.detail}

    async def _answer(self, question: Json) -> Json:
        match question:
            case {"ask": "newest", "kind": str(kind), "station": str(station)}:
                return self._newest(cast(Kind, kind), station)
            case {"ask": "page", "query": query}:
                return await self._from_store(self.store.page, _QUERY.validate_python(query))
            case {"ask": "day", "station": str(station), "date": str() | None as day}:
                wanted = date.fromisoformat(day) if day else None
                return await self._from_store(self.store.day, station, wanted)
            case {"ask": "acknowledge" | "silence" as action, "ids": [*ids], "by": str(by)}:
                return await self._act_here(ids, action, by, _note_of(question))
            case {
                "ask": "shelve",
                "station": str(station),
                "for_s": float(for_s),
                "by": str(by),
            } if self._shelve:
                changes = self._shelve(station, for_s, by, _note_of(question))
                _log.warning("The alarms of %s are shelved for %g s, by %r", station, for_s, by)
                await self.store.flush()
                return {"alarms": changes}
            case {"ask": "trust", "station": str(station), "by": str(by)} if self._trust:
                if (status := self.hub.own_station(station)) is None:
                    raise HTTPException(404, "No such station")
                self._trust(station, by)
                _log.warning("The position of %s is trusted, by %r", station, by)
                return dict(status)
        raise HTTPException(400, "The instance does not understand the question")

    async def _act_here(self, ids: list[str], action: Action, by: str, note: str | None) -> Json:
        alarms = [alarm for each in ids if (alarm := self._act(each, action, by, note))]
        if not alarms:
            raise HTTPException(404, "No such alarm")
        for alarm in alarms:
            _log.info("%s %s of %s, by %r", action, alarm["code"], alarm["station"], by)
        await self.store.flush()
        return {"alarms": alarms}

    async def _from_store(self, read: Callable[..., Awaitable[Any]], *arguments: object) -> Json:
        await self.store.flush()
        try:
            found = await read(*arguments)
        except StoreUnreadableError as error:
            raise HTTPException(503, f"No history now: {error}") from None
        if found is None:
            raise HTTPException(404, "The store has no epochs of that station")
        return dict(found)

    def _newest(self, kind: Kind, station: str) -> Json:
        message, status = self.hub.newest(kind, station), self.hub.own_station(station)
        if message is None or status is None:
            raise HTTPException(404, f"The station has given no {kind} yet")
        body: Json = orjson.loads(message.body)
        if kind in LIVE and message.age_s > status["stale_after_s"]:
            _mark_stale(body, message.age_s)
        return body


def _note_of(question: Json) -> str | None:
    return note if isinstance(note := question.get("note"), str) else None


def _mark_stale(body: Json, age_s: float) -> None:
    """The last known position is still worth having, but must not pass for a safe, present one."""
    body |= {"stale": True, "age_s": round(age_s, 1)}
    if body.get("attitude"):
        body["attitude"] = no_attitude(f"no solution for {age_s:.0f} s")
    if "integrity" in body:
        body["integrity"] |= {"state": "unsafe", "reason": f"no solution for {age_s:.0f} s"}
