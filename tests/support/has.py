"""An hour of real HAS pages, the interface document's example, and pages of our own making."""

import gzip
import re
import struct
from functools import cache

import numpy as np

from surefix.formats.has import HasDecoder
from surefix.formats.has.reed_solomon import MOST_PAGES, PAGE_BYTES, interpolate
from surefix.formats.rtcm3.frames import crc24q
from surefix.gnss.time import WEEK_NS, GpsTime
from tests.support.needs import shared_path


def shared_file(pattern):
    return next(shared_path("data/formats/has").glob(pattern))


def text_of(pattern):
    return gzip.decompress(shared_file(pattern).read_bytes()).decode("latin-1")


@cache
def hour_of_pages():
    rows = [line.split() for line in text_of("gale6*").splitlines()]
    return [
        (struct.unpack(">16I", bytes.fromhex(row[5])), GpsTime(int(row[0]) * WEEK_NS) + int(row[1]))
        for row in rows
    ]


@cache
def hour_decoded():
    decoder = HasDecoder()
    return decoder, [event for page in hour_of_pages() for event in decoder.decode(*page)]


def annex_example(number):
    return text_of("*Annex_D*").split("* HAS MESSAGE DECODING EXAMPLE")[number]


def annex_pages(number):
    found = re.findall(r"// PID\s+(\d+)\s+// HAS encoded page\s+\[(.*?)\]", annex_example(number))
    return {int(page_id): bytes(map(int, content.split())) for page_id, content in found}


def annex_message(number):
    return bytes.fromhex(re.search(r"\[ (\w{100,})", annex_example(number))[1])


def encoded(message, page_ids):
    whole = message.ljust(MOST_PAGES * PAGE_BYTES, b"\0")
    plain = {n + 1: whole[n * PAGE_BYTES :][:PAGE_BYTES] for n in range(MOST_PAGES)}
    return dict(zip(page_ids, interpolate(plain, page_ids), strict=True))


def as_words(pages, message_id=1, status=1):
    """The pages of one message, as a receiver gives them."""
    for page_id, content in pages.items():
        header = status << 22 | 1 << 18 | message_id << 13 | len(pages) - 1 << 8 | page_id
        body = bytes(2) + header.to_bytes(3) + content
        page = body + crc24q(np.frombuffer(body, np.uint8), 0, len(body)).to_bytes(3)
        yield struct.unpack(">16I", (int.from_bytes(page) << 26).to_bytes(64))
