import json
import math

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from surefix.formats.json_rows import GAP, JsonRows
from surefix.messages import satellites_used, to_json

DECIMALS = {"a": 1, "b": 4, "c": 6}
NUMBERS = st.floats() | st.floats(-1e6, 1e6) | st.floats(-1e-3, 1e-3)


def rows_of(table):
    one = "{" + ",".join(f'"{name}":{GAP}' for name in DECIMALS) + "}"
    template = f"[{','.join([one] * len(table))}]".encode()
    columns = np.array(table, dtype=float).reshape(-1, 3).T.copy()
    return JsonRows(template, columns, np.array(list(DECIMALS.values())))


@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), max_size=5))
@example([(0.05, 0.99996, -8.9999999e11), (-0.0, 100.0, 9e11), (9.95, 1e-4, 5e-7)])
def test_numbers_are_written_as_numpy_rounds_them(table):
    expected = [
        {
            name: float(np.round(value, places)) if abs(value) < 9e11 else None
            for (name, places), value in zip(DECIMALS.items(), row, strict=True)
        }
        for row in table
    ]
    assert json.loads(rows_of(table).json) == expected


def test_it_reads_as_a_list_and_is_written_as_one():
    rows = rows_of([(1.0, 0.25, math.inf), (-12.34, 1e-5, 300.0)])
    plain = [{"a": 1.0, "b": 0.25, "c": None}, {"a": -12.3, "b": 0.0, "c": 300.0}]
    assert rows == plain and rows != plain[:1] and (len(rows), rows[-1]) == (2, plain[-1])
    assert to_json({"rows": rows}) == to_json({"rows": plain})


def test_used_satellites_are_counted_alike_in_json_and_in_a_list():
    template = b'[{"used":true,"unused":true},{"used":false,"unused":true},{"used":true}]'
    rows = JsonRows(template, np.empty((0, 3)), np.empty(0, np.int64))
    assert satellites_used({"satellites": rows}) == satellites_used({"satellites": list(rows)}) == 2
