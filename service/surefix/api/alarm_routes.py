"""The routes for alarms: singly, in groups, and shelved with their station."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field

from surefix.api.alarm_groups import AlarmGroup, groups, open_by_urgency
from surefix.api.fleet import Fleet
from surefix.api.routes import Signature, json_response, signer
from surefix.status import Action, Alarm

LONGEST_SHELVING_S = 30 * 86_400

_Note = Annotated[str, Field(max_length=1000, pattern=r"^[\P{Cc}\n\t]*$")]


class Remark(Signature):
    note: Annotated[_Note | None, Field(description="Kept with the alarm, as its `note`.")] = None


class Shelving(Remark):
    duration_s: Annotated[float, Field(ge=1, le=LONGEST_SHELVING_S)]


def alarm_router(fleet: Fleet) -> APIRouter:
    router = APIRouter(tags=["alarms"])

    async def act(
        request: Request, alarms: list[Alarm], action: Action, said: Remark | None
    ) -> list[Alarm]:
        return await fleet.act(alarms, action, signer(request, said), said.note if said else None)

    @router.get("/alarms", response_model=list[Alarm])
    async def alarms(station: str | None = None, active: bool | None = None) -> Response:
        """Alarms that are active, or still to be acknowledged; the most urgent first."""
        return json_response(
            [
                alarm
                for alarm in open_by_urgency(fleet.hub.alarms())
                if station in (None, alarm["station"]) and active in (None, alarm["active"])
            ]
        )

    @router.post("/alarms/{alarm_id}/acknowledge", response_model=Alarm)
    async def acknowledge(request: Request, alarm_id: str, said: Remark | None = None) -> Response:
        """Needs the operator's token. Doing it twice changes nothing but the note."""
        return json_response((await act(request, [fleet.alarm(alarm_id)], "acknowledge", said))[0])

    @router.post("/alarms/{alarm_id}/silence", response_model=Alarm)
    async def silence(request: Request, alarm_id: str, said: Remark | None = None) -> Response:
        """Silences a raised alarm for 30 s. Needs the operator's token."""
        return json_response((await act(request, [fleet.alarm(alarm_id)], "silence", said))[0])

    @router.get("/alarms/groups", response_model=list[AlarmGroup])
    async def alarm_groups() -> Response:
        """The open alarms, gathered by their origin; the most urgent first."""
        return json_response(groups(fleet.hub.alarms()))

    @router.post("/alarms/groups/{alarm_id}/acknowledge", response_model=list[Alarm])
    async def acknowledge_all(
        request: Request, alarm_id: str, said: Remark | None = None
    ) -> Response:
        """Every open alarm of that alarm's origin. Needs the operator's token."""
        return json_response(await act(request, fleet.group_of(alarm_id), "acknowledge", said))

    @router.post("/alarms/groups/{alarm_id}/silence", response_model=list[Alarm])
    async def silence_all(request: Request, alarm_id: str, said: Remark | None = None) -> Response:
        """Every raised alarm of that alarm's origin. Needs the operator's token."""
        return json_response(await act(request, fleet.group_of(alarm_id), "silence", said))

    return router


def shelving_router(fleet: Fleet) -> APIRouter:
    router = APIRouter(tags=["alarms"])

    @router.post("/stations/{station}/shelve", response_model=list[Alarm])
    async def shelve(request: Request, station: str, said: Shelving) -> Response:
        """Closes the station's alarms, and raises none for `duration_s`. Gives the transitions.
        Needs the operator's token."""
        by = signer(request, said)
        return json_response(await fleet.shelve(station, said.duration_s, by, said.note))

    @router.post("/stations/{station}/unshelve", response_model=list[Alarm])
    async def unshelve(request: Request, station: str, said: Signature | None = None) -> Response:
        """Ends the shelving early. Needs the operator's token."""
        return json_response(await fleet.shelve(station, 0.0, signer(request, said), None))

    return router
