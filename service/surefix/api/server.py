"""uvicorn on the service's own event loop."""

import asyncio
import logging
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from surefix.api.app import create_app
from surefix.api.fleet import Fleet
from surefix.config.schema import HttpConfig
from surefix.errors import InputError
from surefix.ingest.address import Endpoint
from surefix.publish.metrics import Metrics
from surefix.publish.tls import load_identity

MAX_REQUESTS = 400
"""Connections beside those of the stream."""
IDLE_AFTER_S = 10.0
UNRESPONSIVE_AFTER_S = 20
STOP_WITHIN_S = 0.6
_SEND_BUFFER_BYTES = 2**17
"""Small, because what waits in the system's buffer can no longer be dropped for being old."""

_log = logging.getLogger(__name__)


@asynccontextmanager
async def http_server(
    config: HttpConfig, fleet: Fleet, metrics: Metrics, ready: Callable[[], str | None]
) -> AsyncIterator[str]:
    """Serve while the block runs, and give the dashboard's URL. `ready` says why not, if not."""
    # Below this level uvicorn logs query strings and headers, and so tokens.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    settings = uvicorn.Config(
        create_app(config, fleet, metrics, ready),
        http="h11",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        limit_concurrency=config.max_clients + MAX_REQUESTS,
        ws_max_size=config.max_request_bytes,
        ws_per_message_deflate=False,
    )
    settings.load()
    settings.ssl = _tls(config)
    server = _Server(settings)
    with _listener(config) as listener:
        bound = Endpoint(config.listen.host, listener.getsockname()[1])
        serving = asyncio.create_task(server.serve([listener]))
        try:
            yield f"{'https' if settings.ssl else 'http'}://{bound}"
        finally:
            server.should_exit = True
            await asyncio.wait([serving], timeout=STOP_WITHIN_S)
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            serving.cancel()
            await asyncio.wait([serving])


def _tls(config: HttpConfig) -> ssl.SSLContext | None:
    if config.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_identity(context, "http", config.cert_file, config.key_file)
    return context


def _listener(config: HttpConfig) -> socket.socket:
    """A port that was asked for must be had, but the default gives way."""
    try:
        return _listen(config.listen)
    except InputError:
        if "listen" in config.model_fields_set:
            raise
    _log.warning("Port %d is taken, so the dashboard and API use another", config.listen.port)
    return _listen(Endpoint(config.listen.host, 0))


def _listen(listen: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
    try:
        listener = socket.create_server((listen.host, listen.port), family=family)
    except OSError as error:
        raise InputError(
            f"http.listen: cannot listen on {listen}: {error.strerror}; "
            "stop what is using it, or choose another address"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNRESPONSIVE_AFTER_S * 1000
        )
    return listener


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self._idle_since_s: dict[tuple[H11Protocol, object], float] = {}

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the runtime's."""
        yield

    async def on_tick(self, counter: int) -> bool:
        """Also closes connections that never finish a request, which uvicorn would keep."""
        now_s = time.monotonic()
        idle = [
            (connection, connection.cycle)
            for connection in self.server_state.connections
            if isinstance(connection, H11Protocol)
            and (connection.cycle is None or connection.cycle.response_complete)
        ]
        self._idle_since_s = {key: self._idle_since_s.get(key, now_s) for key in idle}
        for (connection, _), since_s in self._idle_since_s.items():
            if now_s - since_s > IDLE_AFTER_S:
                connection.transport.close()
        return await super().on_tick(counter)
