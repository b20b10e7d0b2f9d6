import resource
import subprocess
import sys

import pytest

from surefix.interpreter import with_roomy_stack

DEFERRING = """
import sys
from surefix.interpreter import import_compiled_part

import_compiled_part("scipy.special", sys.argv[1])
import surefix.engine.engine
from surefix.estimation.thresholds import chi2_critical

print(round(chi2_critical(0.05, 2), 3), "scipy.special._basic" in sys.modules)
from scipy.special import comb
from scipy.stats import chi2

print(comb(5, 2), round(chi2.isf(0.05, 2), 3))
"""


@pytest.mark.parametrize(("part", "whole"), [("_ufuncs", "False"), ("_renamed", "True")])
def test_the_engine_needs_only_a_part_of_a_package_and_the_rest_comes_later(part, whole):
    run = subprocess.run([sys.executable, "-c", DEFERRING, part], capture_output=True, text=True)
    assert run.stdout.split() == ["5.991", whole, "10.0", "5.991"], run.stderr


def test_calls_under_a_roomy_stack_map_no_memory():
    def descend(depth):
        return depth and descend(depth - 1)

    @with_roomy_stack
    def page_faults():
        descend(500)
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(200):
            descend(500)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    assert page_faults() < 100  # without it, each descent faults some ten times
