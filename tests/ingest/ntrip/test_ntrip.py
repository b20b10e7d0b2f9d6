"""The NTRIP client against casters that behave as real ones have been seen to."""

import asyncio
import base64
import logging
import math
import random
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.frames import geodetic_to_ecef
from surefix.gnss.time import GpsTime
from surefix.ingest import live
from surefix.ingest.address import parse_source
from surefix.ingest.ntrip.gga import gga_sentence
from surefix.ingest.ntrip.redirection import redirected
from surefix.ingest.ntrip.response import Response
from surefix.ingest.sources import open_source
from tests.support.needs import free_port
from tests.support.wires import certified, reading, serving, until

pytestmark = pytest.mark.usefixtures("quick_retries")

ICY = b"ICY 200 OK\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
TABLE = b"STR;HARBOUR1;Quay;RTCM 3.2;;2;GPS;;AUS;-35.3;149.0;0;0;;;B;N;0;\r\nENDSOURCETABLE\r\n"
PASSWORD = "p@ss:w/rd#?"
STROMLO = tuple(geodetic_to_ecef(math.radians(-35.3), math.radians(149.0), 800.0))


def in_chunks(data, seed=1):
    sizes, body = random.Random(seed), b""
    while data:
        size = sizes.randint(1, 700)
        body += b"%X;note=1\r\n%s\r\n" % (len(data[:size]), data[:size])
        data = data[size:]
    return body


def answering(answer, requests=None):
    async def script(reader, writer):
        request = await reader.readuntil(b"\r\n\r\n")
        if requests is not None:
            requests.append(request)
        writer.write(answer)
        await reader.read()

    return script


@asynccontextmanager
async def client_of(script, options="", valid=lambda chunk: True, **more):
    async with serving(script) as port:
        url = f"ntrip://pilot:{PASSWORD}@127.0.0.1:{port}/HARBOUR?{options}"
        source = open_source(parse_source(url), **more)
        async with reading(source, valid) as chunks:
            yield source, chunks


def frames_in(chunks):
    decoder = StreamDecoder(GpsTime.from_calendar(2018, 7, 14, 12))
    for chunk in chunks:
        decoder.feed(chunk)
    return decoder.frames


@pytest.mark.parametrize(
    "head",
    [
        ICY,
        ICY + b"\r\n",
        ICY + b"Server: caster/1.0\r\nDate: today\r\n\r\n",
        b"HTTP/1.0 200 OK\nContent-Type: text/plain\n\n",
        CHUNKED,
    ],
)
async def test_every_frame_arrives_whatever_the_answer_looks_like(head, recording):
    body = in_chunks(recording) if head == CHUNKED else recording
    async with client_of(answering(head + body)) as (source, chunks):
        await until(lambda: source.received_bytes >= len(recording))
        assert (source.state, source.problem) == ("flowing", None)
    assert b"".join(chunks) == recording
    assert frames_in(chunks) == frames_in([recording]) > 20


class Pieces:
    def __init__(self, data, size):
        self.pieces = [data[start : start + size] for start in range(0, len(data), size)]

    async def read(self):
        if not self.pieces:
            raise ConnectionError("closed")
        return self.pieces.pop(0)


def body_of(answer, size):
    async def read():
        response, body = Response(Pieces(answer, size)), b""
        try:
            await response.status()
            await response.headers()
            while True:
                body += await response.read()
        except ConnectionError:
            return body

    with pytest.raises(StopIteration) as finished:  # nothing here ever waits
        read().send(None)
    return finished.value.value


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.binary(max_size=2000), st.integers(1, 64))
def test_any_split_of_an_answer_gives_the_same_body(tail, size):
    data = b"\xd3" + tail
    assert body_of(CHUNKED + in_chunks(data, size) + b"0\r\n\r\n", size) == data
    assert body_of(ICY + data, size) == data
    assert body_of(ICY + b"Server: x\r\n\r\n" + data, size) == data


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from([b"", b"HTTP/", ICY, CHUNKED]), st.binary(max_size=200), st.integers(1, 9))
def test_random_answers_end_in_an_error_and_invent_nothing(head, noise, size):
    assert len(body_of(head + noise, size)) <= len(noise)


def test_rtcm2_straight_after_icy_is_not_taken_for_headers():
    letters = b"fAB~xYz@{|}" * 20  # RTCM 2 is sent as the characters from @ up
    assert body_of(ICY + letters, 3) == letters


@pytest.mark.parametrize(("version", "http"), [(1, b"HTTP/1.0"), (2, b"HTTP/1.1")])
async def test_the_request_carries_the_password_as_written(version, http):
    requests = []
    async with client_of(answering(ICY, requests), f"version={version}"):
        await until(lambda: requests)
    lines = requests[0].split(b"\r\n")
    assert lines[0] == b"GET /HARBOUR " + http
    assert b"Authorization: Basic " + base64.b64encode(f"pilot:{PASSWORD}".encode()) in lines
    assert (b"Ntrip-Version: Ntrip/2.0" in lines) == (version == 2)


@pytest.mark.parametrize("answers_first", [True, False])
async def test_gga_is_sent_at_once_to_a_caster_that_waits_for_it(answers_first):
    heard = []

    async def script(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(ICY if answers_first else b"")
        heard.append(await reader.readline())
        writer.write(b"\xd3data" if answers_first else ICY + b"\xd3data")
        await reader.read()

    async with client_of(script, "gga_s=3600", position=lambda: STROMLO) as (source, chunks):
        await until(lambda: chunks)
    gga = NMEAReader.parse(heard[0])
    assert (gga.lat, gga.lon, gga.alt) == pytest.approx((-35.3, 149.0, 800.0), abs=1e-6)
    assert source.reconnects == 0


async def test_gga_begins_when_a_position_is_known_and_follows_the_rover():
    heard, positions = [], [None]

    async def script(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(ICY)
        while line := await reader.readline():
            heard.append(round(NMEAReader.parse(line).lat, 3))

    async with client_of(script, "gga_s=0.02", position=lambda: positions[-1]) as (source, _):
        await until(lambda: source.state == "connected")
        positions.append(STROMLO)
        await until(lambda: heard.count(-35.3) >= 3)
        positions.append(tuple(geodetic_to_ecef(math.radians(52.0), 0.1, 0.0)))
        await until(lambda: heard.count(52.0) >= 3)
    assert set(heard) == {-35.3, 52.0}


async def test_the_position_stays_private_when_gga_is_off():
    heard = []

    async def script(reader, writer):
        writer.write(ICY + b"\xd3data")
        writer.write_eof()
        heard.append(await reader.read())

    async with client_of(script, "gga_s=0", position=lambda: STROMLO):
        await until(lambda: heard)
    assert heard[0].startswith(b"GET /HARBOUR") and b"GGA" not in heard[0]


def test_gga_minutes_carry_into_the_degree():
    sentence = gga_sentence(51.9999999999, -0.5, 3.0, datetime(2020, 1, 1, tzinfo=UTC))
    assert b",5200.00000,N,00030.00000,W," in sentence
    assert NMEAReader.parse(sentence).lon == -0.5


async def test_a_silent_caster_is_reported_and_dialled_again():
    requests = []
    async with client_of(answering(ICY, requests), "timeout_s=0.1") as (source, _):
        await until(lambda: len(requests) >= 2)
        assert "nothing arrived for 0.1 s" in source.problem
        assert "lat_deg" in source.problem


@pytest.mark.parametrize("valid", [False, True])
async def test_back_off_resets_only_when_valid_data_flows(valid, monkeypatch):
    delays_s, sleep = [], asyncio.sleep

    async def noted_sleep(delay_s):
        if delay_s > 0.01:
            delays_s.append(delay_s)
        await sleep(0.001)

    async def accept_and_close(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(ICY + b"\xd3 something")

    monkeypatch.setattr(asyncio, "sleep", noted_sleep)
    async with client_of(accept_and_close, "gga_s=0", valid=lambda chunk: valid) as (source, _):
        await until(lambda: len(delays_s) >= 13 and source.problem)
        assert "closed" in source.problem
    expected_s = [0.02 if valid else min(0.02 * 2**count, 20) for count in range(13)]
    assert delays_s[:13] == pytest.approx(expected_s, rel=0.2)


async def test_a_caster_that_sends_only_filler_is_dialled_again():
    async def filler(reader, writer):
        writer.write(ICY)
        while True:
            writer.write(bytes(40))
            await writer.drain()
            await asyncio.sleep(0.01)

    async with client_of(filler, "timeout_s=0.1", valid=lambda chunk: False) as (source, _):
        await until(lambda: source.reconnects and "no valid frame" in source.problem)
        assert source.state != "flowing"


async def test_the_silence_limit_stretches_for_a_slow_stream(monkeypatch):
    monkeypatch.setattr(live, "SILENCE_S", 0.1)

    async def every_quarter_second(reader, writer):
        writer.write(ICY)
        while True:
            await asyncio.sleep(0.25 - time.monotonic() % 0.25)
            writer.write(b"\xd3")
            await writer.drain()

    async with client_of(every_quarter_second) as (source, chunks):
        await until(lambda: b"\xd3" * 4 in b"".join(chunk or b"|" for chunk in chunks))
    assert source.reconnects >= 1


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (
            f"HTTP/1.1 401 Not {PASSWORD}\r\n\r\n".encode(),
            "401 Unauthorized: the user name or pass",
        ),
        (b"ERROR - Bad Password\r\n", "password is wrong"),
        (b"HTTP/1.1 403 Forbidden\r\n\r\n", "403 Forbidden"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no mountpoint /HARBOUR"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "503 Service Unavailable"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, "mountpoint HARBOUR: did you mean HARBOUR1?"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE.replace(b"R1", b"R"), "probably offline"),
        (CHUNKED.replace(b"data", b"sourcetable") + in_chunks(TABLE), "source table instead"),
        (b"HTTP/1.1 200 OK\r\n\r\n" + TABLE, "source table instead"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>", "web page"),
        (b"\xd3\x00\x13", "use tcp://"),
        (CHUNKED + b"\xd3\x00\n", "chunked encoding is broken"),
        (CHUNKED + b"0\r\n\r\n", "ended the stream"),
        (b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 9000, "headers exceed 16384 bytes"),
        (b"HTTP/1.1 200 " + b"K" * 99_000, "exceeds 16384 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_refusal_names_its_cause_and_never_the_password(answer, cause, caplog):
    caplog.set_level(logging.DEBUG)
    async with client_of(answering(answer)) as (source, chunks):
        await until(lambda: source.problem)
    assert cause in source.problem
    assert cause in caplog.text
    assert chunks == []
    assert "w/rd" not in f"{source.problem} {source.name} {source.address!r} {caplog.text}"


async def test_a_caster_that_is_down_is_named():
    source = open_source(parse_source(f"ntrip://127.0.0.1:{free_port()}/HARBOUR"))
    async with reading(source):
        await until(lambda: source.reconnects >= 2)
    assert source.problem == "connection refused"


@pytest.mark.parametrize(
    ("name", "trusted", "cause"),
    [
        ("IP:127.0.0.1", True, None),
        ("IP:127.0.0.1", False, "not trusted"),
        ("DNS:another.example", True, "mismatch"),
    ],
)
async def test_tls_sends_the_password_only_to_a_verified_caster(name, trusted, cause, tmp_path):
    context, certificate = certified(tmp_path, name)
    requests = []
    async with serving(answering(ICY + b"\xd3data", requests), context) as port:
        options = f"?ca_file={certificate}" if trusted else ""
        source = open_source(parse_source(f"ntrip+tls://a:b@127.0.0.1:{port}/HARBOUR{options}"))
        async with reading(source) as chunks:
            await until(lambda: chunks or source.problem)
    if cause is None:
        assert chunks == [b"\xd3data"]
    else:
        assert cause in source.problem
        assert requests == []


def moved(location, code=302):
    return b"HTTP/1.1 %d Moved\r\nLocation: %s\r\n\r\n" % (code, location.encode())


async def test_a_redirection_is_followed_and_only_the_same_caster_gets_the_password():
    requests = []

    async def first(reader, writer):
        requests.append(request := await reader.readuntil(b"\r\n\r\n"))
        elsewhere = f"http://user:theirs@localhost:{port}/Far?Key=1"
        writer.write(moved("Near", 307) if b"/HARBOUR" in request else moved(elsewhere))

    async with (
        serving(answering(ICY + b"\xd3data", requests)) as port,
        client_of(first) as (_, chunks),
    ):
        await until(lambda: chunks)
    assert [each.split()[1] for each in requests] == [b"/HARBOUR", b"/Near", b"/Far?Key=1"]
    assert [b"Authorization" in each for each in requests] == [True, True, False]
    assert chunks[0] == b"\xd3data"


@pytest.mark.parametrize(
    ("location", "cause"),
    [
        ("/HARBOUR", "more than 5 times"),
        ("", "no usable address"),
        ("ftp://127.0.0.1/A", "no usable address"),
        ("/A B", "no usable address"),
        ("http://127.0.0.1:{port}/A", "name that caster itself"),
    ],
)
async def test_a_redirection_that_leads_nowhere_is_explained(location, cause):
    async with (
        serving(answering(b"HTTP/1.1 401 No\r\n\r\n")) as port,
        client_of(answering(moved(location.format(port=port)))) as (source, _),
    ):
        await until(lambda: source.problem)
        assert cause in source.problem


def test_a_redirection_may_bring_tls_but_not_take_it_away():
    plain = parse_source("ntrip://pilot:secret@caster.example/A")
    secure, _ = redirected(plain, "/A", "https://caster.example/A")
    assert (secure.tls, secure.port, secure.password) == (True, 443, "secret")
    assert redirected(secure, "/A", "https://other.example/A")[0].password is None
    with pytest.raises(ConnectionError, match="plain connection"):
        redirected(secure, "/A", "http://caster.example/A")
