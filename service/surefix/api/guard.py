"""Who may ask what. Every request passes here first, and what is not listed as open is closed."""

import asyncio
import base64
import hashlib
import hmac
import ipaddress
import socket
from typing import Literal, TypeAlias
from urllib.parse import urlsplit

from fastapi import HTTPException
from pydantic import SecretStr
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from surefix.config.schema import HttpConfig
from surefix.publish.metrics import Metrics

Role: TypeAlias = Literal["reader", "operator"]

BODY_WITHIN_S = 5.0
TOKEN_PROTOCOL = "bearer."
"""A browser cannot set a WebSocket's headers, so it offers this and its token in base64url."""

_PROBES = ("/healthz", "/readyz")
_PAGES = ("/", "/bridge", "/network")
_POLICY = "Content-Security-Policy"
_HEADERS = {
    _POLICY: (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, config: HttpConfig, metrics: Metrics) -> None:
        self._app, self._config, self._metrics = app, config, metrics
        self._has_tokens = config.token is not None or config.read_token is not None
        names = (config.listen.host, socket.gethostname(), "localhost", *config.allowed_hosts)
        self._hosts = {_host_name(name) for name in names} - {""}
        self._streams = 0
        metrics.gauge("surefix_stream_clients", "WebSocket clients.", lambda: self._streams)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                policy = headers.get(_POLICY, _HEADERS[_POLICY])  # a report has its own
                headers.update(_HEADERS | {_POLICY: policy})
            await send(message)

        try:
            self._admit(scope)
            if scope["type"] == "http":
                receive = await self._read_body(scope, receive)
        except HTTPException as refusal:
            self._metrics.count("request_refused")
            response = JSONResponse(
                {"detail": refusal.detail}, refusal.status_code, refusal.headers
            )
            return await response(scope, receive, send_with_headers)
        is_stream = scope["type"] == "websocket"
        self._streams += is_stream
        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            self._streams -= is_stream

    def _admit(self, scope: Scope) -> None:
        headers, path = Headers(scope=scope), scope["path"]
        is_reading = scope.get("method", "GET") in ("GET", "HEAD")
        is_fetch = scope["type"] == "http" and is_reading
        if is_fetch and path in _PROBES:
            return
        offered = _offered_token(scope, headers)
        self._check_host(headers, offered)
        self._check_origin(headers)
        if is_fetch and (path in _PAGES or path.startswith("/static/")):
            return  # the dashboard's own files, which hold no data and ask for a token
        role = scope["role"] = self._role(offered)
        if role is None:
            raise HTTPException(
                401,
                'Send a valid token as "Authorization: Bearer ..."',
                {"WWW-Authenticate": "Bearer"},
            )
        if role != "operator" and not is_reading:
            raise HTTPException(403, "This needs the operator's token")
        if scope["type"] == "websocket" and self._streams >= self._config.max_clients:
            raise HTTPException(503, f"http.max_clients is {self._config.max_clients}")

    def _check_host(self, headers: Headers, offered: bytes) -> None:
        """Without a token, a page could reach us by pointing its own DNS name at our address."""
        name = _host_name(headers.get("host", "localhost"))
        needs_token = self._has_tokens and (bool(offered) or not self._config.anonymous_read)
        if not (needs_token or name in self._hosts or _is_address(name)):
            raise HTTPException(403, "This host name is not in http.allowed_hosts")

    def _check_origin(self, headers: Headers) -> None:
        origin = headers.get("origin", "").lower()
        host = headers.get("host", "").lower()
        allowed = (f"http://{host}", f"https://{host}", *self._config.allowed_origins)
        if "origin" in headers and origin not in allowed:
            raise HTTPException(403, "This page's origin is not in http.allowed_origins")

    def _role(self, offered: bytes) -> Role | None:
        if self._config.anonymous_read and not offered:
            return "reader"
        if not self._has_tokens and not self._config.anonymous_read:
            return "operator"
        is_operator = _matches(offered, self._config.token)
        is_reader = _matches(offered, self._config.read_token)
        return "operator" if is_operator else "reader" if is_reader else None

    async def _read_body(self, scope: Scope, receive: Receive) -> Receive:
        """Take in the whole body, within the limits, and give a `receive` that hands it on."""
        limit = self._config.max_request_bytes
        too_large = HTTPException(413, f"http.max_request_bytes is {limit}")
        if int(Headers(scope=scope).get("content-length", 0)) > limit:
            raise too_large
        body, more = b"", True
        try:
            async with asyncio.timeout(BODY_WITHIN_S):
                while more:
                    message = await receive()
                    if message["type"] != "http.request":
                        raise HTTPException(400, "The request is incomplete")
                    body, more = body + message.get("body", b""), message.get("more_body", False)
                    if len(body) > limit:
                        raise too_large
        except TimeoutError:
            raise HTTPException(408, "The request's body came too slowly") from None
        content_type = MutableHeaders(scope=scope).setdefault("content-type", "application/json")
        if body and "json" not in content_type.lower():
            raise HTTPException(
                415, 'Send the body with the header "Content-Type: application/json"'
            )
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def hand_on() -> Message:
            return unread.pop() if unread else await receive()

        return hand_on


def _matches(offered: bytes, token: SecretStr | None) -> bool:
    """In constant time, and through digests so that not even the token's length shows."""
    return token is not None and hmac.compare_digest(
        hashlib.sha256(offered).digest(), hashlib.sha256(token.get_secret_value().encode()).digest()
    )


def _offered_token(scope: Scope, headers: Headers) -> bytes:
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith(TOKEN_PROTOCOL):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix(TOKEN_PROTOCOL) + "==")
            except ValueError:
                return b""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def _host_name(host: str) -> str:
    try:
        return (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
