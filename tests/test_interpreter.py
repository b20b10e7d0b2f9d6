import resource
import subprocess
import sys

from surefix.interpreter import with_roomy_stack

DEFERRING = """
import sys
from surefix.interpreter import import_on_first_use

import_on_first_use("numpy.testing")
import surefix.engine.engine

print("unittest" in sys.modules)
from numpy.testing import assert_equal

print("unittest" in sys.modules)
"""


def test_a_deferred_module_is_not_imported_with_the_engine_and_works_later():
    run = subprocess.run([sys.executable, "-c", DEFERRING], capture_output=True, text=True)
    assert run.stdout.split() == ["False", "True"], run.stderr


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
