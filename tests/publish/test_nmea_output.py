import asyncio
import json
import socket
from contextlib import asynccontextmanager

import pytest

from surefix.alarms import AlarmBoard, Moment
from surefix.errors import InputError
from surefix.formats.nmea.sentence import sentence
from surefix.ingest.address import parse_output
from surefix.publish import broadcast, nmea
from surefix.publish.nmea import NmeaOutput
from tests.support.bridge import parsed, vessel_alarm, vessel_record
from tests.support.needs import free_port, program
from tests.support.wires import Receiver, serving, until

ACKNOWLEDGE = sentence("CAACN", "034630.00,SFX,10005,1,A,C")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """So that a busy machine makes nothing stale."""
    monkeypatch.setattr(broadcast, "MAX_AGE_S", 60)
    monkeypatch.setattr(broadcast, "RETRY_S", (0.02,))
    monkeypatch.setattr(nmea, "LOST_AFTER_S", 600)


@asynccontextmanager
async def output(url, **options):
    """An output that notes its commands in `.commands`."""
    commands = []
    options.setdefault("on_command", lambda *command: commands.append(command))
    made = NmeaOutput([parse_output(url)], **options)
    made.commands = commands
    await made.start()
    try:
        yield made
    finally:
        await made.close()


@asynccontextmanager
async def plotter(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def next_sentence(reader, name):
    async with asyncio.timeout(60):
        while name not in (found := parsed(await reader.readuntil(b"\n"))):
            pass
    return found[name][0]


async def test_gpsd_reports_the_same_position_and_ellipse():
    port, gpsd_port = free_port(), free_port()
    async with output(f"tcp-server://127.0.0.1:{port}") as bridge:
        arguments = ["-N", "-n", "-b", "-S", str(gpsd_port), f"tcp://127.0.0.1:{port}"]
        gpsd = await asyncio.create_subprocess_exec(program("gpsd"), *arguments)
        try:
            await until(lambda: bridge.clients)
            async with asyncio.timeout(60), plotter(gpsd_port) as (reader, writer):
                writer.write(b'?WATCH={"enable":true,"json":true}\n')
                while json.loads(await reader.readline())["class"] != "WATCH":
                    pass
                safe = await gpsd_reports(bridge, reader, range(4), "safe")
                unsafe = await gpsd_reports(bridge, reader, range(4, 8), "unsafe")
        finally:
            gpsd.kill()
            await gpsd.wait()
    position, noise, sky = safe["TPV"], safe["GST"], safe["SKY"]
    assert (position["lat"], position["lon"]) == pytest.approx(
        (-33.85678912, 151.21534567), abs=1e-8
    )
    assert position["altHAE"] == pytest.approx(25.432, abs=0.005)
    assert (position["mode"], position["time"][:17]) == (3, "2026-06-22T03:46:")
    assert (position["speed"], position["track"]) == pytest.approx((5.0, 323.1), abs=0.01)
    assert [noise[name] for name in ("major", "minor", "orient", "alt")] == [
        0.03,
        0.012,
        125,
        0.045,
    ]
    assert (noise["lat"], noise["lon"]) == pytest.approx((0.0198, 0.0255), abs=0.0006)
    assert len(sky["satellites"]) >= 11  # version 3.22 passes over the talker of QZSS
    assert unsafe["TPV"]["mode"] == 1
    assert "lat" not in unsafe["TPV"]


async def gpsd_reports(bridge, reader, seconds, state):
    """The last report of each class, once gpsd has read the epochs."""
    reports = {}
    for record in (vessel_record(second, state=state) for second in seconds):
        bridge.publish(record)
        while reports.get("GST", {}).get("time") != record["time_utc"]:
            report = json.loads(await reader.readline())
            reports[report["class"]] = report
    return reports


async def test_an_alarm_is_announced_silenced_and_acknowledged():
    board, now, port = AlarmBoard("pilot-1"), Moment(0, 0), free_port()

    def act(alarm_id, action, by):
        for alarm in board.act(alarm_id, action, by, now):
            bridge.alarm(alarm)

    async def next_state():
        first, _ = await next_sentence(reader, "ALF"), await next_sentence(reader, "ALF")
        return first.alertstate

    async with output(f"tcp-server://127.0.0.1:{port}", on_command=act) as bridge:
        bridge.alarm(*board.report("protection_level", "too large", now))
        async with plotter(port) as (reader, writer):
            assert await next_state() == "V"
            assert (await next_sentence(reader, "ALC")).alertid_01 == "10005"
            writer.write(b"noise\xff\n" + sentence("CAACN", ",,0,0,S,C"))
            assert await next_state() == "S"
            writer.write(sentence("CAACN", ",SFX,10005,1,Q,C"))
            assert await next_state() == "S"
            writer.write(ACKNOWLEDGE)
            assert await next_state() == "A"
    assert board.open_alarms()[0]["acknowledged_by"] == "nmea:127.0.0.1"


async def test_a_line_that_may_not_acknowledge_can_still_ask():
    port = free_port()
    async with output(f"tcp-server://127.0.0.1:{port}", acknowledge=False) as bridge:
        bridge.alarm(vessel_alarm())
        async with plotter(port) as (reader, writer):
            await next_sentence(reader, "ALC")
            writer.write(ACKNOWLEDGE + sentence("CAACN", ",,0,0,Q,C"))
            await next_sentence(reader, "ALF")
    assert bridge.commands == []


async def test_a_web_page_cannot_acknowledge():
    port = free_port()
    async with (
        output(f"tcp-server://127.0.0.1:{port}") as bridge,
        plotter(port) as (reader, writer),
    ):
        bridge.alarm(vessel_alarm())
        await next_sentence(reader, "ALC")
        writer.write(b"POST / HTTP/1.1\r\nOrigin: http://elsewhere\r\n\r\n" + ACKNOWLEDGE)
        await until(lambda: not bridge.clients)
    assert bridge.commands == []


async def test_lost_data_becomes_no_fix_and_the_list_repeats(monkeypatch):
    for name in ("TICK_S", "LOST_AFTER_S", "LIST_EVERY_S"):
        monkeypatch.setattr(nmea, name, 0.02)
    port = free_port()
    async with (
        output(f"tcp-server://127.0.0.1:{port}") as bridge,
        plotter(port) as (reader, writer),
    ):
        writer.write_eof()
        first_list = await next_sentence(reader, "ALC")
        bridge.publish(vessel_record())
        while not (first := await next_sentence(reader, "RMC")).time:
            pass  # from before the first epoch
        assert first.status == "A"
        lost = await next_sentence(reader, "RMC")
        assert (lost.status, lost.lat, lost.navStatus) == ("V", "", "V")
        assert (await next_sentence(reader, "ALC")).seqmid != first_list.seqmid


async def test_a_stalled_client_is_dropped_and_holds_up_nobody(monkeypatch):
    monkeypatch.setattr(broadcast, "STALL_S", 0.3)
    port = free_port()
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        async with output(f"tcp-server://127.0.0.1:{port}") as bridge, plotter(port) as (reader, _):
            stalled.connect(("127.0.0.1", port))
            await until(lambda: bridge.clients == 2)
            for second in range(40):
                bridge.publish(vessel_record(second))
                assert (await next_sentence(reader, "GGA")).time.second == (22 + second) % 60
            await until(lambda: bridge.clients == 1)


async def test_an_epoch_that_waited_too_long_is_not_sent(monkeypatch):
    port = free_port()
    async with output(f"tcp-server://127.0.0.1:{port}") as bridge, plotter(port) as (reader, _):
        await next_sentence(reader, "ALC")
        monkeypatch.setattr(broadcast, "MAX_AGE_S", 0)
        bridge.publish(vessel_record())
        bridge.alarm(vessel_alarm())
        assert [(await reader.readline())[3:6] for _ in range(2)] == [b"ALF", b"ALF"]
        assert bridge.dropped == 1


async def test_clients_beyond_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(broadcast, "MAX_CLIENTS", 1)
    port = free_port()
    async with output(f"tcp-server://127.0.0.1:{port}"), plotter(port) as (reader, _):
        await next_sentence(reader, "ALC")
        async with plotter(port) as (refused, _):
            assert await refused.read() == b""


async def test_a_port_in_use_is_named():
    async with serving(None) as port:
        with pytest.raises(InputError, match=f"{port}: address already in use"):
            await NmeaOutput(
                [parse_output(f"tcp-server://127.0.0.1:{port}")], on_command=print
            ).start()


async def test_a_tcp_peer_is_called_again():
    heard = []

    async def hear_one(reader, _):
        heard.append(await next_sentence(reader, "GGA"))

    async with serving(hear_one) as port, output(f"tcp://127.0.0.1:{port}") as bridge:
        await until(lambda: bridge.publish(vessel_record()) or len(heard) >= 2)
    assert heard[1].quality == 4


async def test_udp_sends_a_sentence_in_each_datagram_and_hears_the_answer():
    loop = asyncio.get_running_loop()
    with socket.socket(type=socket.SOCK_DGRAM) as display:
        display.bind(("127.0.0.1", 0))
        display.setblocking(False)
        url = f"udp://127.0.0.1:{display.getsockname()[1]}"
        async with output(url, sentences=["GGA", "VTG"], talker="GP") as bridge:
            await until(lambda: bridge.clients)
            bridge.publish(vessel_record())
            datagrams = [await loop.sock_recvfrom(display, 2000) for _ in range(3)]
            assert [data[:6] for data, _ in datagrams] == [b"$GPALC", b"$GPGGA", b"$GPVTG"]
            bridge.alarm(vessel_alarm())
            display.sendto(ACKNOWLEDGE, datagrams[0][1])
            await until(lambda: bridge.commands)
    assert bridge.commands == [("id-protection_level", "acknowledge", "nmea:127.0.0.1")]


async def test_a_serial_line_gets_the_newest_epoch_and_survives_unplugging(tmp_path):
    line = Receiver(tmp_path / "ttyBridge")
    async with output(f"serial://{line.path}?baud=4800", sentences=["ZDA"]) as bridge:
        for _ in range(2):
            line.plug()
            await until(lambda: bridge.clients)
            for second in range(10):
                bridge.publish(vessel_record(second))
            heard = b""
            while not (b"ZDA" in heard and heard.endswith(b"\n")):
                heard += await line.receive(1)
            assert [zda.time.second for zda in parsed(heard)["ZDA"]] == [31]
            bridge.alarm(vessel_alarm())
            await line.send(ACKNOWLEDGE)
            await until(lambda: bridge.commands)
            assert bridge.commands.pop()[2] == f"nmea:{line.path}"
            bridge.alarm(vessel_alarm(state="normal"))
            line.unplug()
            await until(lambda: not bridge.clients)


async def test_a_station_with_no_epoch_yet_says_no_fix_and_no_time(monkeypatch):
    monkeypatch.setattr(nmea, "LOST_AFTER_S", 0)
    monkeypatch.setattr(nmea, "TICK_S", 0.02)
    port = free_port()
    async with (
        output(f"tcp-server://127.0.0.1:{port}", has_heading=True),
        plotter(port) as (reader, _),
    ):
        gga, rmc, ths = [await next_sentence(reader, name) for name in ("GGA", "RMC", "THS")]
        assert "nan" not in str(await next_sentence(reader, "GFA"))
    assert (gga.quality, gga.time, gga.lat, rmc.status, rmc.date, ths.mi) == (
        0,
        "",
        "",
        "V",
        "",
        "V",
    )
