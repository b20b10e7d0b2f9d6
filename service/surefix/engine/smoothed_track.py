"""Positions that use the whole recording: the fixed-interval smoother of Roberts (1993), 6.3.4.

The forward pass leaves its trail in a temporary file, so memory does not grow with the data.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.engine import record
from surefix.engine.solution import Solution
from surefix.estimation.lookup import lookup
from surefix.estimation.smoother import Link, Smoothed
from surefix.gnss import keys
from surefix.gnss.frames import enu_axes
from surefix.integrity import verdict
from surefix.integrity.protection import Protection
from surefix.messages import SolutionRecord

_KNOWN_CYCLES = 1e-5
_FIXED_AMBIGUITIES = 6


@dataclass(frozen=True, slots=True)
class _Epoch:
    keys: Ints
    trail: tuple[Link, ...]
    """Back to the epoch before. Empty where the filter began anew."""
    anchor_m: Vector
    variance_factor: float


def smoothed(forward: Iterable[tuple[SolutionRecord, Solution | None]]) -> Iterator[SolutionRecord]:
    """The same records in the same order. Tests and adaptations are those of the forward pass."""
    with tempfile.TemporaryFile() as trail, tempfile.TemporaryFile() as results:
        count = _record_trail(forward, trail)
        state: Smoothed | None = None
        for _ in range(count):
            item = _pop(trail)
            while isinstance(item, Smoothed):
                state, item = item, _pop(trail)
            published, epoch = item
            if epoch and state:
                state = state.only(epoch.keys)
                _improve(published, state, epoch)
                for link in reversed(epoch.trail):
                    state = state.before(link)
            _push(results, published)
        for _ in range(count):
            yield _pop(results)


def _record_trail(
    forward: Iterable[tuple[SolutionRecord, Solution | None]], stack: IO[bytes]
) -> int:
    """After the last epoch of each unbroken run comes the state from which to walk it back."""
    count, last = 0, None
    for published, solution in forward:
        count, epoch = count + 1, None
        found = solution.outcome.estimate if solution else None
        if solution and solution.remembered and found and found.information.trail is not None:
            trail = found.information.trail if solution.outcome.continued else ()
            if last and not trail:
                _push(stack, last)
            anchor_m, factor = (
                solution.outcome.equations.anchor_m,
                solution.assurance.variance_factor,
            )
            epoch = _Epoch(found.information.keys, trail, anchor_m, factor)
            last = Smoothed(epoch.keys, found.mean, found.root)
        _push(stack, (published, epoch))
    if last:
        _push(stack, last)
    return count


def _improve(published: SolutionRecord, state: Smoothed, epoch: _Epoch) -> None:
    position, precision = published["position"], published["precision"]
    assert position and precision
    rows = lookup(state.keys, keys.POSITION)
    position_m = epoch.anchor_m + state.mean[rows]
    axes = enu_axes(position_m)
    cov_enu_m2: Matrix = (
        epoch.variance_factor * axes @ state.root[rows] @ state.root[rows].T @ axes.T
    )
    if np.trace(cov_enu_m2) > np.trace(precision["cov_enu_m2"]) * (1 + 1e-6):
        return  # the epoch's own integers gave more
    east_m, north_m, up_m = (axes @ (position_m - position["ecef_m"])).tolist()
    published["position"] = record.position(position_m)
    published["precision"] = record.precision(cov_enu_m2, precision["dop"])
    if (rows := lookup(state.keys, keys.VELOCITY))[0] >= 0:
        published["velocity"] = record.velocity(state.mean[rows], state.root[rows], axes)
    before = published["integrity"]
    if before["hpl_m"] is None or before["vpl_m"] is None:
        return
    # The forward bound still holds about the forward position.
    levels = Protection(
        before["hpl_m"] + float(np.hypot(east_m, north_m)), before["vpl_m"] + abs(up_m)
    )
    published["integrity"] = verdict.integrity(levels, None, None, before["alert_limit_m"])
    ambiguities = state.root[keys.family_of(state.keys) == keys.AMBIGUITY]
    known = np.count_nonzero(np.linalg.norm(ambiguities, axis=1) < _KNOWN_CYCLES)
    if (
        published["fix"] == "float"
        and known >= _FIXED_AMBIGUITIES
        and verdict.is_precise(cov_enu_m2)
    ):
        published["fix"] = "fixed"


def _push(stack: IO[bytes], item: object) -> None:
    data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
    stack.write(data + len(data).to_bytes(8))


def _pop(stack: IO[bytes]) -> Any:
    size = int.from_bytes(_take(stack, 8))
    return pickle.loads(_take(stack, size))


def _take(stack: IO[bytes], size: int) -> bytes:
    start = stack.seek(-size, 1)
    data = stack.read(size)
    stack.seek(start)
    return data
