import asyncio
import base64
import ssl

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from surefix.api import guard, server
from surefix.errors import InputError
from tests.support.instance import frame_of, served
from tests.support.wires import certified, until

TOKENS = {"token": "operator/s3cret", "read_token": "reader+s3cret"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def test_every_route_but_the_probes_and_the_empty_page_needs_a_token(tmp_path, caplog):
    caplog.set_level("DEBUG", "surefix")
    caplog.set_level("DEBUG", "uvicorn")
    async with served(tmp_path, **TOKENS) as instance:
        client, reader = instance.client, bearer(TOKENS["read_token"])
        paths = (await client.get("/openapi.json", headers=reader)).json()["paths"]
        paths |= {"/": {"get": 0}, "/asyncapi.json": {"get": 0}, "/openapi.json": {"get": 0}}
        unguarded, said = set(), ""
        for path, (method,) in paths.items():
            url = path.format(station="pilot-1", alarm_id="x")
            for headers in (
                {},
                bearer(""),
                bearer("reader+s3cre"),
                {"Authorization": b"Bearer \xe9"},
            ):
                headers = {name: value.strip() for name, value in headers.items()}
                if (await client.request(method, url, headers=headers)).status_code != 401:
                    unguarded.add(path)
            said += (await client.request(method, url, headers=reader)).text
        assert len(paths) > 15
        assert unguarded == {"/", "/healthz", "/readyz"}
        for outside in ("%2e%2e/guard.py", "%2e%2e/api/v1/stations", "%00", "x" * 5000):
            assert (await client.get(f"/static/{outside}")).status_code in (400, 404)
    assert "s3cret" not in said + caplog.text


async def test_only_the_operator_acts(tmp_path):
    async with served(tmp_path, **TOKENS) as instance:
        route = f"/api/v1/alarms/{instance.alarm()['id']}/acknowledge"
        refused = await instance.client.post(route, headers=bearer(TOKENS["read_token"]))
        assert (refused.status_code, instance.hub.alarms()[0]["state"]) == (403, "raised")
        done = await instance.client.post(route, headers=bearer(TOKENS["token"]))
        assert done.json()["acknowledged_by"] == "operator at 127.0.0.1"


async def test_the_stream_takes_its_token_as_a_header_or_a_subprotocol(tmp_path):
    encoded = base64.urlsafe_b64encode(TOKENS["read_token"].encode()).decode().rstrip("=")
    async with served(tmp_path, **TOKENS) as instance:
        for options in (
            {"additional_headers": bearer(TOKENS["token"])},
            {"subprotocols": ["surefix", f"bearer.{encoded}"]},
        ):
            async with instance.stream(**options) as websocket:
                assert (await frame_of(websocket, "status"))["online"]
        for options in ({}, {"subprotocols": ["surefix", "bearer.x"]}):
            with pytest.raises(InvalidStatus, match="401"):
                await instance.stream(**options)


@pytest.mark.parametrize("token", [None, "s3cret"])
async def test_a_page_from_another_origin_neither_reads_nor_acknowledges(tmp_path, token):
    friend = "https://bridge.example"
    async with served(tmp_path, token=token, allowed_origins=[friend]) as instance:
        client, route = instance.client, f"/api/v1/alarms/{instance.alarm()['id']}/acknowledge"
        client.headers.update(bearer(token))
        for origin in ("https://other.example", "null", "http://127.0.0.1:1", f"{friend}.other"):
            response = await client.post(route, headers={"Origin": origin})
            assert response.status_code == 403
            assert "access-control-allow-origin" not in response.headers
            with pytest.raises(InvalidStatus, match="403"):
                await instance.stream(origin=origin, additional_headers=bearer(token))
        assert not instance.hub.alarms()[0]["acknowledged"]
        assert (await client.post(route, headers={"Origin": instance.url})).status_code == 200
        response = await client.get("/api/v1/alarms", headers={"Origin": friend})
        assert response.headers["access-control-allow-origin"] == friend


async def test_a_foreign_host_name_is_refused_without_a_token(tmp_path):
    async with served(tmp_path, allowed_hosts=["Bridge.lan"]) as instance:
        expected = {"rebound.example": 403, "localhost.other.example": 403, "[": 403}
        expected |= {"localhost": 200, "[::1]": 200, "bridge.lan": 200}
        for name, status in expected.items():
            headers = {"Host": f"{name}:80", "Origin": f"http://{name}:80"}
            response = await instance.client.get("/api/v1/stations", headers=headers)
            assert response.status_code == status, name


async def test_the_limits_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(guard, "BODY_WITHIN_S", 0.2)

    async def chunks():
        for _ in range(3):
            yield b" " * 500

    async with served(tmp_path, max_clients=1, max_request_bytes=1000) as instance:
        for content in (b" " * 1001, chunks()):
            response = await instance.client.post("/api/v1/alarms/x/silence", content=content)
            assert response.status_code == 413
        async with instance.stream():
            with pytest.raises(InvalidStatus, match="503"):
                await instance.stream()
        await until(lambda: instance.metric("stream_clients") == 0)
        async with instance.stream() as websocket:
            await websocket.send("x" * 1001)
            await websocket.wait_closed()
            assert websocket.close_code == 1009

        async def answer_to(request):
            reader, writer = await asyncio.open_connection(
                "127.0.0.1", httpx.URL(instance.url).port
            )
            writer.write(request)
            answer = await reader.read(12)
            writer.close()
            return answer

        head = b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\n"
        assert await answer_to(head + b"\r\n") == b"HTTP/1.1 408"
        monkeypatch.setattr(server, "IDLE_AFTER_S", 0.1)
        assert await answer_to(head) == b""


async def test_tls(tmp_path):
    _, certificate = certified(tmp_path)
    files = {"cert_file": str(certificate), "key_file": str(tmp_path / "key.pem")}
    async with served(tmp_path, **files) as instance:
        assert instance.url.startswith("https://")
        async with instance.stream(ssl=ssl.create_default_context(cafile=certificate)) as websocket:
            assert (await frame_of(websocket, "status"))["online"]
    with pytest.raises(InputError, match=r"http\.cert_file"):
        async with served(tmp_path, **files | {"key_file": str(certificate)}):
            pass
