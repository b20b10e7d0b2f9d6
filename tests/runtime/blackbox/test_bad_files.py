"""Whatever a file holds, it is replayed or refused with a cause, and takes little memory."""

import pickle
import struct
import subprocess
import tracemalloc
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surefix.alarms import Moment
from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.runtime.blackbox import entries, file_format, snapshot, values
from surefix.runtime.loop.group import Group
from surefix.runtime.protocol import Plan
from tests.support.needs import SUREFIX, shared_path
from tests.support.recording import Replayed

STATE, RECEIVED, JOINED, LEFT, COLLECTED = 0, 1, 4, 5, 11
LABEL = b'{"run_unix_s":1.0,"instance":"a","worker":0,"number":1}\n'
SAMPLE = Path(__file__).with_name("samples") / "format-2.blackbox"


def record(kind, body, length=None):
    head = struct.pack("<BddI", kind, 1.0, 1.8e9, length or len(body))
    return head + zlib.crc32(head + body).to_bytes(4) + body


def box(version, *records):
    return b"surefix black box %d\n%b%b" % (version, LABEL, b"".join(records))


def state(group):
    return record(STATE, values.pack({"group": group, "pipeline": None}))


def after_a_state(kind, document):
    return box(2, state(zlib.compress(snapshot.dump(Group()))), record(kind, values.pack(document)))


def pickled(value):
    return box(1, record(STATE, pickle.dumps(value, 5)))


class Calls:
    def __init__(self, *reduction):
        self.reduction = reduction

    def __reduce__(self):
        return self.reduction


def doubled(times):
    value = ()
    for _ in range(times):
        value = (value, value)
    return value


def array(shape):
    sat = {"type": "<i8", "shape": shape, "data": b""}
    return {"source": "a", "chunk": [{"$kind": "observations", "time": 0, "sat": sat}]}


BOMB = zlib.compress(bytes(50_000_000), 9)
rebuild, arguments, _ = np.zeros(1).__reduce__()
HUGE_ARRAY = Calls(rebuild, arguments, (1, (3 * 2**27,), np.dtype("f8"), False, b""))
BAD = {
    "over the limit of 1073741824": box(2, record(STATE, b"", length=3 * 2**30)),
    "must be its first record": box(2, record(LEFT, values.pack({"station": "a"}))),
    "unknown kind": box(2, record(99, b"")),
    "expected map, not int": box(2, record(STATE, b"\x01")),
    "exceeds max_array_len": box(2, record(STATE, b"\xdd\x7f\xff\xff\xff")),
    "inflate to more than": box(2, state(BOMB)),
    "compressed data is cut off": box(2, state(zlib.compress(b"abc")[:-3])),
    "sat: an array claims 3221225472 bytes": after_a_state(RECEIVED, array([3 * 2**27])),
    "an array claims 80 bytes and has 0": after_a_state(RECEIVED, array([10])),
    "sat: an array claims 8796": after_a_state(RECEIVED, array([0, 2**40])),
    "KeyError: 'stranger'": after_a_state(LEFT, {"station": "stranger"}),
    "belongs to no batch": after_a_state(COLLECTED, {"checksum": 0}),
    "alarms: expected list": after_a_state(JOINED, {"alarms": 1}),
    "bytes inflate to more": pickled((BOMB, None)),
    "an array claims 3221225472 bytes, over": pickled((HUGE_ARRAY, None)),
    "a bytearray does not belong": pickled((Calls(bytearray, (3 * 2**30,)), None)),
    "expands to more than": pickled((doubled(60), None)),
    "expected 3221225472 bytes": box(1, record(STATE, b"\x80\x05B\0\0\0\xc0")),
    "opcode LONG_BINPUT": box(1, record(STATE, b"\x80\x05Nr\xff\xff\xff\x0f.")),
    "group: expected bytes": pickled((1, 2)),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("box") / "x.blackbox"


@pytest.mark.parametrize("cause", BAD)
def test_a_wrong_file_is_refused_with_its_cause_and_in_little_memory(file, cause):
    file.write_bytes(BAD[cause])
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"x.blackbox: .*{cause}"):
            Replayed(file)
        assert tracemalloc.get_traced_memory()[1] < 40_000_000
    finally:
        tracemalloc.stop()


def test_the_command_exits_2_and_runs_nothing_that_the_file_names(file):
    witness = file.with_name("made")
    file.write_bytes(pickled((Calls(open, (str(witness), "w")), None)))
    done = subprocess.run([SUREFIX, "replay", file], capture_output=True, text=True)
    assert done.returncode == 2 and "a open does not belong here" in done.stderr
    assert "Traceback" not in done.stderr and not witness.exists()


def damage(data, content):
    content = bytearray(content)
    for _ in range(data.draw(st.integers(1, 3)) if content else 0):
        start = data.draw(st.randoms(use_true_random=True)).randrange(len(content))
        content[start : start + 1] = data.draw(st.binary(min_size=1, max_size=2))
    return bytes(content)


@pytest.mark.parametrize("version", [1, 2])
@settings(max_examples=80)
@given(data=st.data())
def test_damage_behind_a_sound_checksum_is_survived(file, version, data):
    sample = SAMPLE if version == 2 else max(shared_path("released/6700e3a/blackbox").iterdir())
    first, *others = list(file_format.read_records(sample, pytest.fail))[:4]
    parts = [zlib.decompress(part) for part in first.content()]
    if version == 2:  # the exact section is not read, so damage there would show nothing
        parts = [
            values.pack(values.unpack(part) | {"exact": b"", "fingerprint": ""}, list)
            for part in parts
        ]
    parts += [each.body for each in others]
    index = data.draw(st.integers(0, len(parts) - 1))
    parts[index] = damage(data, parts[index])
    saved = file_format.State(*map(values.deflate, parts[:2]))
    body = pickle.dumps(tuple(saved), 5) if version == 1 else values.pack(saved._asdict())
    kinds = [sample.read_bytes()[each.start] for each in others]
    file.write_bytes(box(version, record(STATE, body), *map(record, kinds, parts[2:])))
    with suppress(InputError):
        Replayed(file)


@settings(max_examples=200)
@given(data=st.data())
def test_a_damaged_exact_state_is_survived(file, data):
    group = Group()
    group.apply(entries.Joined(Plan("a", Settings(), "rover"), []), Moment(1.0, 1.8e9))
    saved = snapshot.load(snapshot.dump(group))
    damaged = saved._replace(exact=damage(data, saved.exact))
    file.write_bytes(box(2, state(zlib.compress(values.pack(damaged._asdict())))))
    with suppress(InputError):
        assert not Replayed(file).solutions


@settings(max_examples=200)
@given(st.integers(1, 2), st.binary(min_size=1, max_size=40))
def test_noise_is_no_state(file, version, body):
    file.write_bytes(box(version, record(STATE, body)))
    with pytest.raises(InputError, match="the record at byte"):
        Replayed(file)
