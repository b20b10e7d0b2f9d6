"""Positions that use the whole recording: the fixed-interval smoother of Roberts (1993), 6.3.4.

The forward pass leaves its trail in a temporary file, so state does not grow with the data.
"""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import fields

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.engine import record
from surefix.engine.offline.array_stack import ArrayStack
from surefix.engine.solution import Solution
from surefix.estimation.algebra.lookup import lookup
from surefix.estimation.smoother import Link, Smoothed
from surefix.gnss import keys
from surefix.gnss.frames import enu_axes
from surefix.integrity import verdict
from surefix.integrity.protection import Protection
from surefix.messages import SolutionRecord

_KNOWN_CYCLES = 1e-5
_FIXED_AMBIGUITIES = 6
_LINK_FIELDS = tuple(field.name for field in fields(Link))


def smoothed(forward: Iterable[tuple[SolutionRecord, Solution | None]]) -> Iterator[SolutionRecord]:
    """The same records in the same order. Tests and adaptations are those of the forward pass."""
    with tempfile.TemporaryFile() as first, tempfile.TemporaryFile() as second:
        trail, results = ArrayStack(first), ArrayStack(second)
        count = _record_trail(forward, trail)
        state: Smoothed | None = None
        for _ in range(count):
            epoch, arrays = trail.pop()
            while epoch is None:
                state, (epoch, arrays) = Smoothed(*arrays), trail.pop()
            published, variance_factor = epoch
            if arrays and state:
                state_keys, anchor_m, *links = arrays
                state = state.only(state_keys)
                _improve(published, state, anchor_m, variance_factor)
                for at in reversed(range(0, len(links), len(_LINK_FIELDS))):
                    state = state.before(Link(*links[at : at + len(_LINK_FIELDS)]))
            results.push(published)
        for _ in range(count):
            yield results.pop()[0]


def _record_trail(
    forward: Iterable[tuple[SolutionRecord, Solution | None]], stack: ArrayStack
) -> int:
    """Each epoch's record, with its states' keys, its anchor and the links to the epoch before.

    After the last epoch of each unbroken run comes the state from which to walk it back.
    """
    count, last = 0, None
    for published, solution in forward:
        count += 1
        if not solution or solution.adjustment.estimate.information.trail is None:
            stack.push((published, None))
            continue
        adjustment, estimate = solution.adjustment, solution.adjustment.estimate
        links = (estimate.information.trail or ()) if adjustment.continued else ()
        if last and not links:
            stack.push(None, last)
        last = estimate.information.keys, *estimate.of(estimate.information.keys)
        arrays = [getattr(link, name) for link in links for name in _LINK_FIELDS]
        epoch = published, solution.error_bar.variance_factor
        stack.push(epoch, [last[0], adjustment.equations.anchor_m, *arrays])
    if last:
        stack.push(None, last)
    return count


def _improve(
    published: SolutionRecord, state: Smoothed, anchor_m: Vector, variance_factor: float
) -> None:
    position, precision = published["position"], published["precision"]
    assert position and precision
    rows = lookup(state.keys, keys.POSITION)
    position_m = anchor_m + state.mean[rows]
    axes = enu_axes(position_m)
    cov_enu_m2: Matrix = variance_factor * axes @ state.root[rows] @ state.root[rows].T @ axes.T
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
    cautions = [verdict.Objection("", before["reason"] or "", "caution")]
    objections = cautions if before["state"] == "caution" else []
    before.update(verdict.integrity(levels, None, objections, before["alert_limit_m"]))
    ambiguities = state.root[keys.family_of(state.keys) == keys.AMBIGUITY]
    known = np.count_nonzero(np.linalg.norm(ambiguities, axis=1) < _KNOWN_CYCLES)
    corrections = published["corrections"]
    antenna_m = corrections.get("antenna_sigma_m", 0.0) if corrections else 0.0
    if (
        published["fix"] == "float"
        and known >= _FIXED_AMBIGUITIES
        and verdict.is_precise(cov_enu_m2, antenna_m)
    ):
        published["fix"] = "fixed"
