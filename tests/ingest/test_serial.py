import termios

import pytest
from pyubx2 import SET, UBXReader

from surefix.errors import InputError
from surefix.formats.stream.decoder import StreamDecoder
from surefix.gnss.time import GpsTime
from surefix.ingest import live
from surefix.ingest.address import parse_source
from surefix.ingest.serial_port import open_serial
from surefix.ingest.sources import open_source
from surefix.ingest.startup import command_bytes
from tests.support.wires import Receiver, reading, until

pytestmark = pytest.mark.usefixtures("quick_retries")


@pytest.fixture
def receiver(tmp_path):
    receiver = Receiver(tmp_path / "gnss0")
    yield receiver
    if receiver.path.is_symlink():
        receiver.unplug()


def source_at(receiver, options="", **more):
    return open_source(parse_source(f"serial://{receiver.path}?{options}"), **more)


async def test_every_byte_value_passes_at_the_stated_rate(receiver):
    data = bytes(range(256)) * 100
    receiver.plug()
    await receiver.send(data[:256])
    source = source_at(receiver, "baud=38400")
    async with reading(source) as chunks:
        await receiver.send(data[256:])
        await until(lambda: source.received_bytes == len(data))
        assert termios.tcgetattr(receiver.slave)[4] == termios.B38400
    assert b"".join(chunks) == data


async def test_an_unplugged_receiver_is_reported_reopened_and_set_up_again(receiver):
    commands = [command_bytes("log rangeb ontime 1"), command_bytes("hex: B5 62")]
    expected = b"log rangeb ontime 1\r\n\xb5\x62"
    source = source_at(receiver, startup=commands)
    async with reading(source) as chunks:
        for data in (b"first", b"second"):
            await until(lambda: "unplugged" in (source.problem or ""))
            receiver.plug()
            assert await receiver.receive(len(expected)) == expected
            await receiver.send(data)
            await until(lambda: source.state == "flowing")
            assert source.problem is None
            receiver.unplug()
        await until(lambda: source.state != "flowing")
    assert chunks == [b"first", b"", b"second", b""]


async def test_a_receiver_that_fell_silent_is_set_up_again(receiver):
    receiver.plug()
    source = source_at(receiver, "timeout_s=0.05", startup=[b"go"])
    async with reading(source):
        assert await receiver.receive(4) == b"gogo"
        assert "nothing arrived" in source.problem


async def test_a_wrong_baud_rate_is_reported_as_bytes_without_frames(
    receiver, recording, monkeypatch
):
    monkeypatch.setattr(live, "GARBAGE_S", 0.05)
    decoder = StreamDecoder(GpsTime.from_calendar(2018, 7, 14, 12))

    def forms_frames(chunk):
        before = decoder.frames
        decoder.feed(chunk)
        return decoder.frames > before

    receiver.plug()
    source = source_at(receiver, "baud=9600")
    async with reading(source, forms_frames):
        await receiver.send(bytes(byte & 0x98 | 0x80 for byte in recording[:3000]))
        await until(lambda: source.received_bytes == 3000 and source.problem)
        assert source.problem == "bytes arrive that form no valid frame: is the baud rate 9600?"
        await receiver.send(recording)
        await until(lambda: source.received_bytes == 3000 + len(recording))
        assert (source.state, source.problem) == ("flowing", None)


async def test_a_port_in_use_is_named(receiver):
    receiver.plug()
    source = source_at(receiver)
    async with open_serial(source.address), reading(source):
        await until(lambda: source.problem)
    assert source.problem == "another program is using the device"


async def test_a_path_that_is_no_terminal_is_named(receiver):
    receiver.path.write_text("a plain file")
    source = source_at(receiver)
    async with reading(source):
        await until(lambda: source.problem)
    assert "not a serial port" in source.problem


def test_ubx_settings_become_one_message_to_ram():
    frame = command_bytes("ubx: CFG-RATE-MEAS=200, CFG_MSGOUT_UBX_RXM_RAWX_USB=1")
    message = UBXReader.parse(frame, msgmode=SET)
    assert message.identity == "CFG-VALSET"
    assert (message.ram, message.bbr, message.flash) == (1, 0, 0)
    assert (message.CFG_RATE_MEAS, message.CFG_MSGOUT_UBX_RXM_RAWX_USB) == (200, 1)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("hex: B5 6", "hex digits"),
        ("ubx: CFG_RATE_MAES=1", "did you mean CFG_RATE_MEAS"),
        ("ubx: CFG_RATE_MEAS=70000", "fits"),
        ("ubx:", "1 to 64"),
    ],
)
def test_a_wrong_command_is_named(command, cause):
    with pytest.raises(InputError, match=cause):
        command_bytes(command)
