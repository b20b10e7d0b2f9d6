from functools import partial

import pytest
from greenlet import greenlet

from surefix.cohort import run_together, stage


@stage
def note(done, step):
    done.append(step)
    return step


def job(done, name, stages):
    for number in range(stages):
        assert note(done, step=f"{name}{number}") == f"{name}{number}"


def test_all_finish_a_stage_before_any_begins_the_next():
    done = []
    run_together([partial(job, done, *each) for each in [("a", 3), ("b", 1), ("c", 2), ("d", 0)]])
    assert done == ["a0", "b0", "c0", "a1", "c1", "a2"]


def test_the_results_are_in_the_order_of_the_jobs_whichever_ends_first():
    jobs = [lambda: (note([], 1), note([], 2)), lambda: None, lambda: note([], 3)]
    assert run_together(jobs) == [(1, 2), None, 3]


def test_a_job_in_another_programs_greenlet_goes_straight_on():
    greenlet(job).switch(done := [], "a", 2)
    assert done == ["a0", "a1"]


def test_an_error_that_a_job_does_not_catch_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_together([partial(job, [], "a", 2), lambda: note([], 1) / 0])
