"""The routes for the present: stations and their newest messages."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, StringConstraints
from typing_extensions import TypedDict

from surefix.api.fleet import Fleet
from surefix.api.guard import Role
from surefix.messages import MonitorReport, NoiseModel, PositionRecord, SolutionRecord
from surefix.status import StationStatus


class Staleness(TypedDict, total=False):
    """Present only if the station has fallen silent since."""

    stale: bool
    age_s: float


class NewestPosition(PositionRecord, Staleness):
    """When it is stale, its integrity state is unsafe."""


class NewestSolution(SolutionRecord, Staleness):
    """When it is stale, its integrity state is unsafe."""


class NewestMonitorReport(MonitorReport, Staleness):
    """The health of a reference station, as last known."""


class Session(TypedDict):
    role: Role
    instance: str


class Signature(BaseModel):
    by: Annotated[
        Annotated[
            str, StringConstraints(strip_whitespace=True, max_length=80, pattern=r"^\P{Cc}*$")
        ]
        | None,
        Field(description="Who acts. By default the client's address."),
    ] = None


def json_response(body: object) -> Response:
    return Response(orjson.dumps(body), media_type="application/json")


def signer(request: Request, signature: Signature | None) -> str:
    address = request.client.host if request.client else "unknown"
    return (signature and signature.by) or f"operator at {address}"


def station_router(fleet: Fleet) -> APIRouter:
    router = APIRouter(tags=["stations"])

    @router.get("/session")
    async def session(request: Request) -> Session:
        """What the token allows."""
        return Session(role=request.scope["role"], instance=fleet.hub.instance)

    @router.get("/stations", response_model=list[StationStatus])
    async def stations() -> Response:
        """The whole fleet, those of other instances included."""
        return json_response(fleet.hub.stations())

    @router.get("/stations/{station}", response_model=StationStatus)
    async def station(station: str) -> Response:
        return json_response(fleet.station(station))

    @router.get("/stations/{station}/position", response_model=NewestPosition)
    async def position(station: str) -> Response:
        """The newest solution, without its channels."""
        return json_response(await fleet.newest("position", station))

    @router.get("/stations/{station}/solution", response_model=NewestSolution)
    async def solution(station: str) -> Response:
        """The newest solution."""
        return json_response(await fleet.newest("solution", station))

    @router.get("/stations/{station}/noise", response_model=NoiseModel)
    async def noise(station: str) -> Response:
        """What the station has learned of its noise."""
        return json_response(await fleet.newest("noise", station))

    @router.get("/stations/{station}/monitor", response_model=NewestMonitorReport)
    async def monitor(station: str) -> Response:
        """How a reference station is doing."""
        return json_response(await fleet.newest("monitor", station))

    @router.post("/stations/{station}/trust", response_model=StationStatus)
    async def trust(request: Request, station: str, signature: Signature | None = None) -> Response:
        """The operator has checked the position by other means. That ends a `spoofing` hold, from
        the next epoch on. Needs the operator's token."""
        return json_response(await fleet.trust(station, signer(request, signature)))

    return router
