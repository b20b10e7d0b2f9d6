"""Cohort scheduling (Larus and Parkes 2002): several jobs go through each stage in turn.

An epoch runs through more code than a processor's cache holds. A stage that has just served one
station is still there for the next, which saves a fifth of the time.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

from greenlet import getcurrent, greenlet

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


class _Member(greenlet):
    """Other greenlets, such as those of a program that uses the library, never give way."""


def stage(function: Function) -> Function:
    """Before it begins, the others of a cohort catch up. A job that runs alone goes straight on."""

    @wraps(function)
    def in_turn(*arguments: object, **named: object) -> object:
        if isinstance(member := getcurrent(), _Member) and member.parent is not None:
            member.parent.switch()
        return function(*arguments, **named)

    return cast("Function", in_turn)


def run_together(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """On this thread, in turns. A job must change nothing that another uses."""
    if len(jobs) == 1:
        return [jobs[0]()]
    members, results = [_Member(job) for job in jobs], {}
    while members:
        for member in members:
            results[member] = member.switch()
        members = [member for member in members if not member.dead]
    return list(results.values())
