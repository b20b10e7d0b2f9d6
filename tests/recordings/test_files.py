"""Compression, limits, and input that is not what it should be."""

import bz2
import gzip
import io
import json
import random
import threading
import tracemalloc
import zipfile

import ncompress
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.errors import InputError
from surefix.formats.common import limits, text
from surefix.gnss.events import Skipped
from surefix.recordings.files import read_events
from surefix.recordings.summary import summarise
from surefix.recordings.unpacking import Source
from tests.support.rinex import comparable, header, labelled, of_kind, types3

HEADER = "\n".join(header(types3("G", "C1C"))).encode() + b"\n"
COMPACT = "formats/rinex/ACOR00ESP_R_20213550000_01D_30S_MO.crx"


def compress(content):
    return ncompress.compress(content)


def zipped(content, names=("any",)):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name in names:
            writer.writestr(name, content)
    return archive.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two members": lambda b: gzip.compress(b[:999]) + gzip.compress(b[999:]),
    "bzip2": bz2.compress,
    "compress": compress,
    "zip": zipped,
    "zip from a Mac": lambda b: zipped(b, ["day/any", "__MACOSX/._any"]),
    "gzip in zip": lambda b: zipped(gzip.compress(b)),
}


@pytest.fixture
def read(tmp_path):
    def events(content):
        (tmp_path / "named.wrongly").write_bytes(content)
        return list(read_events(tmp_path / "named.wrongly"))

    return events


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("name", [COMPACT, "formats/ubx/pygpsdata_testobsnavdata.log"])
def test_compression_is_recognised_by_content(data, read, name, packer):
    content = (data / name).read_bytes()
    plain = read(content)
    assert len(of_kind(plain)) >= 25
    assert comparable(read(PACKERS[packer](content))) == comparable(plain)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, compress])
@pytest.mark.parametrize("name", [COMPACT, "formats/rinex/delf0010.21o"])
def test_a_broken_download_gives_its_good_part_and_a_warning(data, read, name, pack):
    whole = of_kind(read_events(data / name))
    packed = pack((data / name).read_bytes())
    events = read(packed[: len(packed) * 2 // 3])
    epochs = of_kind(events)
    assert len(whole) / 2 < len(epochs) < len(whole)
    assert comparable(epochs) == comparable(whole[: len(epochs)])
    assert {event.reason for event in of_kind(events, Skipped)} == {"cut off"}


def test_a_wrong_gzip_checksum_is_an_error(read):
    packed = bytearray(gzip.compress(HEADER))
    packed[-6] ^= 1
    with pytest.raises(InputError, match="gzip data is damaged"):
        read(bytes(packed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (gzip.compress(b"\n"), "is empty"),
        (b"<html>404 Not Found</html>", "no known format"),
        (random.Random(1).randbytes(5000), "no known format"),
        (zipped(HEADER, "ab"), r"must hold one file, but holds 2 \('a', 'b'\)"),
        (zipped(HEADER)[:-30], "zip archive cannot be read"),
        (HEADER.replace(b"OBSERVATION DATA", b"METEOROLOGICAL D"), "'METEOROLOGICAL D' are not"),
        (HEADER + b"x" * 20_000, "line 4 is longer than the limit"),
        (HEADER[:81] + labelled("", "COMMENT\n").encode() * 10_001, "limit of 10000 lines"),
        (HEADER + b"\n" * 20_000, "line 4: a record longer than the limit"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(HEADER)))), "limit of 3 layers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"named\.wrongly: .*{message}"):
        read(content)


def test_the_records_before_a_refused_line_are_delivered():
    lines = text.numbered_lines([b">\nG01\n" * 100, b"x" * 20_000])
    found = text.records(lines, lambda line: line == ">")
    assert [next(found).number for _ in range(99)] == list(range(1, 199, 2))
    with pytest.raises(InputError, match="line 201 is longer than the limit"):
        next(found)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read: No such file"):
        list(read_events(tmp_path / "absent"))
    with pytest.raises(InputError, match="Is a directory"):
        list(read_events(tmp_path))


def test_a_decompression_bomb_is_refused_near_its_start(tmp_path):
    member = gzip.compress((b" " * 9999 + b"\n") * 100)
    (tmp_path / "bomb").write_bytes(gzip.compress(HEADER) + member * 5000)
    with pytest.raises(InputError, match="250 times"), Source(tmp_path / "bomb") as source:
        for _ in source.chunks:
            pass
    assert source.progress() < 0.05


def test_the_absolute_size_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 100)
    with pytest.raises(InputError, match=r"past the limit of \d+ GiB"):
        read(gzip.compress(HEADER))


def test_an_unknown_file_is_not_read_to_its_end(tmp_path):
    with (tmp_path / "zeros").open("wb") as file:
        file.truncate(1 << 34)
    with pytest.raises(InputError, match="no known format"):
        list(read_events(tmp_path / "zeros"))


def test_a_reader_left_early_leaves_no_thread_or_process(data, tmp_path):
    compact = gzip.decompress(next(data.glob("esbjerg/*.crx.gz")).read_bytes())[:2_000_000]
    (tmp_path / "day.Z").write_bytes(ncompress.compress(compact))
    before = {*threading.enumerate(), *psutil.Process().children()}
    events = read_events(tmp_path / "day.Z")
    next(events)
    assert len({*threading.enumerate(), *psutil.Process().children()} - before) == 3
    events.close()
    assert {*threading.enumerate(), *psutil.Process().children()} <= before


def test_hatanaka_is_streamed(data):
    with Source(next(data.glob("esbjerg/*.crx.gz"))) as source:
        tracemalloc.start()
        size_bytes = sum(len(line) for _, line in text.numbered_lines(source.chunks))
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak_bytes < 2e6 < size_bytes / 10


@given(st.text("ab\r\n"), st.lists(st.integers(0, 30)))
def test_any_split_into_chunks_gives_the_same_lines(content, cuts):
    content = content.replace("\r\r\r", "\r").replace("\r\r\r", "\r").encode() + b"end"
    edges = [0, *sorted(cuts), None]
    chunks = [content[edges[n] : edges[n + 1]] for n in range(len(edges) - 1)]
    assert list(text.numbered_lines(chunks)) == list(text.numbered_lines([content]))


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 3, 30])):
        at = rng.randrange(len(content) + 1)
        words = [
            b"",
            b"\n",
            b"9",
            b"-",
            b" ",
            b"nan",
            b"1e999",
            b"9" * 9,
            b"\xb2",
            rng.randbytes(2),
        ]
        word = rng.choice(words)
        content[at : at + rng.choice([len(word)] * 4 + [0, 1, 200])] = word
    return bytes(content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "formats/rinex/14601736.18o",
        "formats/rinex/DUTH0630.22O",
        "formats/rinex/AJAC3550.21D",
        "formats/rinex/AMEL00NLD_R_20210010000_01D_MN.rnx",
        "formats/rinex/dlf10010.21g",
        "formats/rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz",
        "formats/products/emr08874.sp3",
        "pasaia/IGS0OPSFIN_2026120095930_02H01M_30S_CLK.CLK.gz",
        "formats/products/igs14_small.atx.gz",
    ],
)
@settings(max_examples=25)
@given(seed=st.integers())
def test_damage_gives_a_summary_or_an_input_error(data, tmp_path, name, seed):
    rng = random.Random(seed)
    with (gzip.open if name.endswith("gz") else open)(data / name, "rb") as file:
        content = file.read(50_000 if "atx" in name or "CLK" in name else 9000)
    pack = rng.choice(list(PACKERS.values()))
    content = damaged(pack(content), rng) if rng.random() < 0.25 else damaged(content, rng)
    (tmp_path / "damaged").write_bytes(content)
    try:
        outcome = json.dumps(summarise(tmp_path / "damaged"), allow_nan=False)
    except InputError as error:
        outcome = str(error)
    assert str(tmp_path) in outcome
