import resource

from surefix.interpreter import with_roomy_stack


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
