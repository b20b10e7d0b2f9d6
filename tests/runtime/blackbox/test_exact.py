import enum
import shutil
import subprocess
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_np

import surefix
from surefix.runtime.blackbox import exact
from surefix.runtime.blackbox.catalogue import fingerprint


class Reason(enum.Enum):
    LOST = 1


class Point(NamedTuple):
    x: float
    y: list


@dataclass(frozen=True, slots=True)
class Key:
    number: int


class Holder:
    def __init__(self, **attributes):
        vars(self).update(attributes)

    @cached_property
    def dear(self):
        return [1]


RULE = Holder(response=lambda: 1)
CATALOGUE = (list, Reason, *Reason, Point, Key, Holder, RULE)


def again(value):
    return exact.load(exact.dump(value, CATALOGUE), CATALOGUE)


keys = st.one_of(
    *(st.none(), st.booleans(), st.integers(), st.integers(2**63, 2**200), st.text(), st.binary()),
    *(
        st.dates(),
        st.datetimes().map(lambda moment: moment.replace(fold=0)),
        st.timedeltas(),
        st.builds(Key, st.integers()),
    ),
    st.sampled_from([Reason.LOST, Path("a/b"), range(3), 1j, np.float32(2), np.True_, "\udc80"]),
)
plain = st.recursive(
    keys | st.floats() | st.builds(bytearray, st.binary()) | st.just(slice(1, None)),
    lambda inner: st.one_of(
        *(st.lists(inner).map(kind) for kind in (list, tuple, deque, lambda x: deque(x, 3))),
        *(st.dictionaries(keys, inner).map(kind) for kind in (dict, OrderedDict)),
        st.dictionaries(keys, inner).map(lambda found: defaultdict(list, found)),
        st.lists(keys, max_size=1).flatmap(lambda x: st.sampled_from([set(x), frozenset(x)])),
        st.lists(keys).map(Counter),
        st.builds(Point, st.floats(), st.lists(inner)),
    ),
    max_leaves=6,
)


@given(st.lists(plain, min_size=2, max_size=3))
def test_plain_data_comes_back_with_its_types(value):
    assert repr(again(value)) == repr(value)


@given(st_np.arrays(st_np.scalar_dtypes() | st_np.array_dtypes(), st_np.array_shapes(min_side=0)))
def test_an_array_keeps_its_bytes_and_its_order_in_memory(array):
    for each in (array, array.T):
        found = again(each)
        assert (found.dtype, found.shape) == (each.dtype, each.shape)
        assert found.tobytes() == each.tobytes() and found.flags.writeable
        assert found.flags.f_contiguous == each.flags.f_contiguous


def test_what_was_shared_stays_shared_even_in_a_cycle():
    array, names, key = np.zeros(3), ["a"], Holder()
    state = Holder(a=array, b=[array, names], c=names, key=key, cache={key: 1}, rule=RULE)
    state.me, key.owner = state, (state, state.dear)
    found = again(state)
    assert found.a is found.b[0] and found.c is found.b[1] and found.cache[found.key] == 1
    assert found.me is found is found.key.owner[0] and found.dear is found.key.owner[1]
    assert found.rule is RULE


@pytest.mark.parametrize("thing", [print, lambda: 1, iter([]), np.array([None]), Path.cwd])
def test_what_cannot_be_saved_is_named_with_the_way_to_it(thing):
    with pytest.raises(exact.UnsavableError, match=r"Holder.outer > Holder.inner > a \w+ is not"):
        again(Holder(outer=[Holder(inner={1: thing})]))


def test_any_change_to_the_source_changes_the_fingerprint(tmp_path):
    def of_the_copy():
        code = "from surefix.runtime.blackbox.catalogue import *; print(fingerprint())"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(surefix.__file__).parent, tmp_path / "surefix", ignore=ignored)
    assert of_the_copy().strip() == fingerprint()
    with (copy / "gnss" / "keys.py").open("a") as file:
        file.write("SAT_LIMIT += 1\n")
    assert of_the_copy().strip() != fingerprint()
