"""The routes that read the store: by time range, a page at a time."""

import asyncio
import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, field_validator

from surefix.api.exports import to_csv, to_geojson
from surefix.api.fleet import Fleet
from surefix.config.schema import HttpConfig
from surefix.status import Alarm
from surefix.store import history
from surefix.store.history import FIELDS, Page, PastDisplacement, PastSolution, Table

DEFAULT_PAGE_SIZE = 1000
_CSV: dict[str, Any] = {"text/csv": {}}


class Span(BaseModel):
    model_config = ConfigDict(extra="forbid")

    start: datetime | None = Field(None, description="ISO 8601; UTC unless it says otherwise.")
    end: datetime | None = Field(None, description="The first instant that is left out.")
    limit: int | None = Field(None, ge=1, description="Rows in a page.")
    cursor: str | None = Field(None, pattern=r"^[0-9TZ:.-]{24}_[0-9]{1,18}$")
    order: Literal["oldest", "newest"] = Field("oldest", description="Which rows come first.")
    format: Literal["json", "csv", "geojson"] = "json"

    @field_validator("start", "end", mode="before")
    @classmethod
    def _restore_plus(cls, text: object) -> object:
        """In a query string, the plus sign of an offset arrives as a space."""
        if isinstance(text, str):
            return re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text)
        return text

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, moment: datetime | None) -> datetime | None:
        if moment is None or moment.tzinfo is None:
            return moment and moment.replace(tzinfo=UTC)
        try:
            return moment.astimezone(UTC)
        except OverflowError:
            raise ValueError("the year is out of range") from None


class AlarmSpan(Span):
    station: str | None = None


def history_router(fleet: Fleet, config: HttpConfig) -> APIRouter:
    router = APIRouter(tags=["history"])

    async def serve(request: Request, table: Table, station: str | None, span: Span) -> Response:
        page = await fleet.page(_query(table, station, span, config))
        headers = {}
        if page["next"] is not None:
            following = request.url.include_query_params(cursor=page["next"])
            headers["Link"] = f'<?{following.query}>; rel="next"'
        if span.format == "csv":
            headers["Content-Disposition"] = f'attachment; filename="{table}.csv"'
            body = await asyncio.to_thread(to_csv, page, FIELDS[table])
            return Response(body, headers=headers, media_type="text/csv")
        if span.format == "geojson":
            return Response(to_geojson(page), headers=headers, media_type="application/geo+json")
        return Response(orjson.dumps(page), headers=headers, media_type="application/json")

    @router.get(
        "/stations/{station}/history",
        response_model=Page[PastSolution],
        responses={200: {"content": _CSV | {"application/geo+json": {}}}},
    )
    async def solutions(request: Request, station: str, span: Annotated[Span, Query()]) -> Response:
        """The gist of each solution."""
        return await serve(request, "solutions", station, span)

    @router.get(
        "/stations/{station}/displacements",
        response_model=Page[PastDisplacement],
        responses={200: {"content": _CSV}},
    )
    async def displacements(
        request: Request, station: str, span: Annotated[Span, Query()]
    ) -> Response:
        """A reference station's displacement from its known coordinates."""
        return await serve(request, "displacements", station, span)

    @router.get("/alarms/history", response_model=Page[Alarm], responses={200: {"content": _CSV}})
    async def alarm_history(request: Request, span: Annotated[AlarmSpan, Query()]) -> Response:
        """Every transition of one station's alarms, or else of this instance's."""
        return await serve(request, "alarm_log", span.station, span)

    return router


def _query(table: Table, station: str | None, span: Span, config: HttpConfig) -> history.Query:
    if span.format == "geojson" and table != "solutions":
        raise HTTPException(422, "format: only solutions have a geometry; use json or csv")
    if span.limit is not None and span.limit > config.max_page_size:
        raise HTTPException(422, f"limit: http.max_page_size is {config.max_page_size}")
    if span.start is not None and span.end is not None:
        if span.end < span.start:
            raise HTTPException(422, "end is before start")
        if (span.end - span.start) / timedelta(days=1) > config.max_query_days:
            raise HTTPException(422, f"end: http.max_query_days is {config.max_query_days:g}")
    return history.Query(
        table,
        station,
        _as_stored(span.start),
        _as_stored(span.end),
        span.limit or min(DEFAULT_PAGE_SIZE, config.max_page_size),
        span.cursor,
        newest_first=span.order == "newest",
    )


def _as_stored(moment: datetime | None) -> str | None:
    if moment is None:
        return None
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
