import subprocess
import sys

PROGRAM = """
import sys
import llvmlite.binding as llvm
import numpy as np
from surefix.estimation.algebra.lookup import lookup

parse, parsed = llvm.parse_bitcode, []
llvm.parse_bitcode = lambda code: parsed.extend(parse(code).functions) or parse(code)
assert lookup(np.array([5, 7]), np.array([7, 6])).tolist() == [1, -1]
print("numba.np.arraymath" in sys.modules, len(parsed))
"""


def test_a_cached_routine_runs_without_the_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    runs = [subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True) for _ in range(2)]
    assert [run.stdout for run in runs] == [b"True 0\n", b"False 0\n"], runs
