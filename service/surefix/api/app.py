"""The web application: every route, behind the guard."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import orjson
from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp
from typing_extensions import TypedDict

from surefix import __version__
from surefix.api import asyncapi
from surefix.api.alarm_routes import alarm_router, shelving_router
from surefix.api.fleet import Fleet
from surefix.api.guard import Guard
from surefix.api.history import history_router
from surefix.api.report import report_router
from surefix.api.routes import station_router
from surefix.api.signalk import signalk_router
from surefix.api.stream import stream_router
from surefix.config.schema import HttpConfig
from surefix.formats.geojson import Shape, read_outline
from surefix.publish.metrics import Metrics

PREFIX = "/api/v1"
STATIC = Path(__file__).with_name("static")


class Problem(TypedDict):
    detail: str


class Health(TypedDict):
    status: str


_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "Refused; `detail` says why."},
    503: {"model": Problem, "description": "The store or another instance cannot be reached."},
}


def create_app(
    config: HttpConfig, fleet: Fleet, metrics: Metrics, ready: Callable[[], str | None]
) -> ASGIApp:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="Surefix", version=__version__, docs_url=None, redoc_url=None)
    bearer = Depends(HTTPBearer(auto_error=False))  # only describes; the guard does the checking
    of_the_present = station_router(fleet), alarm_router(fleet), shelving_router(fleet)
    for router in (*of_the_present, history_router(fleet, config), report_router(fleet)):
        app.include_router(router, prefix=PREFIX, dependencies=[bearer], responses=_PROBLEMS)
    app.include_router(stream_router(fleet.hub, metrics), prefix=PREFIX)
    app.include_router(_outline_router(config), prefix=PREFIX, dependencies=[bearer])
    app.include_router(signalk_router(fleet.hub, metrics))
    app.include_router(_root_router(metrics, ready, fleet.topic_prefix))
    app.mount("/static", StaticFiles(directory=STATIC))
    app.exception_handler(RequestValidationError)(_explain)
    metrics.gauge(
        "surefix_store_healthy", "1 while the store can be written.", lambda: not fleet.store.fault
    )
    guarded = Guard(app, config, metrics)
    if not config.allowed_origins:
        return guarded
    return CORSMiddleware(
        guarded,
        allow_origins=config.allowed_origins,
        allow_methods=["GET", "POST"],
        allow_headers=["Authorization"],
        expose_headers=["Link"],
    )


def _outline_router(config: HttpConfig) -> APIRouter:
    router = APIRouter(tags=["service"])
    body = orjson.dumps(read_outline(config.outline) if config.outline else [])

    @router.get("/outline", response_model=list[Shape])
    async def outline() -> Response:
        """What the bridge view draws under the track. Empty without `http.outline`."""
        return Response(body, media_type="application/json")

    return router


def _root_router(metrics: Metrics, ready: Callable[[], str | None], prefix: str) -> APIRouter:
    router = APIRouter(tags=["service"])
    describe = cache(asyncapi.describe)

    @router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def dashboard() -> Response:
        return FileResponse(STATIC / "index.html")

    @router.api_route("/bridge", methods=["GET", "HEAD"], include_in_schema=False)
    async def bridge_view() -> Response:
        return FileResponse(STATIC / "bridge.html")

    @router.api_route("/network", methods=["GET", "HEAD"], include_in_schema=False)
    async def network_view() -> Response:
        return FileResponse(STATIC / "network.html")

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def healthz() -> Health:
        """The event loop is turning. Needs no token."""
        return Health(status="ok")

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz", response_model=Health, responses={503: {"model": Health}})
    async def readyz() -> Response:
        """The service is ready for work. Needs no token."""
        why_not = ready()
        return JSONResponse({"status": why_not or "ok"}, 503 if why_not else 200)

    @router.get(
        "/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}}
    )
    async def exposition() -> Response:
        """For Prometheus."""
        return Response(metrics.exposition(), media_type=CONTENT_TYPE_LATEST)

    @router.get("/asyncapi.json", include_in_schema=False)
    async def asyncapi_description() -> Response:
        return JSONResponse(describe(prefix))

    return router


async def _explain(_: Request, error: RequestValidationError) -> Response:
    """Names the parameter and its fault, and repeats none of the input."""
    faults = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    return JSONResponse({"detail": "; ".join(faults)}, 422)
