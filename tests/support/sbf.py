"""Septentrio's logs taken apart, and blocks made to order."""

import gzip
import struct
from binascii import crc_hqx
from functools import cache

from surefix.formats.stream.framing import Framer
from surefix.gnss.time import GpsTime
from tests.support.needs import shared_path

NOON = GpsTime.from_calendar(2025, 4, 1, 12)
MEAS_EPOCH, MEAS_EXTRA, MEAS3, END_OF_MEAS = 4027, 4000, 4109, 5922


@cache
def log(name="log_0000"):
    return gzip.decompress(shared_path(f"data/formats/sbf/{name}.sbf.gz").read_bytes())


def blocks_of(content, *numbers):
    found = [piece for kind, piece in Framer().feed(content) if kind == "sbf"]
    return [each for each in found if not numbers or number_of(each) in numbers]


def number_of(block):
    return int.from_bytes(block[4:6], "little") & 0x1FFF


def sealed(block):
    """With the length and the CRC that fit it."""
    block = bytes(block) + bytes(-len(block) % 4)
    rest = block[4:6] + struct.pack("<H", len(block)) + block[8:]
    return b"$@" + struct.pack("<H", crc_hqx(rest, 0)) + rest


def block(number, body, time=NOON):
    return sealed(struct.pack("<4xH2xIH", number, round(1000 * time.tow_s), time.week) + body)


def first_signal(
    svid=5, kind=0, lock_s=100, info=0, others=(), code_mm=21_000_000_000, doppler=10**7
):
    fields = 1, kind, svid, code_mm >> 32, code_mm % 2**32, doppler, 250, 0, 140, lock_s, info
    return struct.pack("<4BIiHbBHBB", *fields, len(others)) + b"".join(others)


def other_signal(kind=2, lock_s=100, info=0, highs=0, code_low=2000, phase_high=0, phase_low=500):
    return struct.pack(
        "<4BbB3H", kind, lock_s, 140, highs, phase_high, info, code_low, phase_low, 0
    )


def meas_epoch(*channels, time=NOON, flags=0):
    return block(
        MEAS_EPOCH, struct.pack("<4B2x", len(channels), 20, 12, flags) + b"".join(channels), time
    )
