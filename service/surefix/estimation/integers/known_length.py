"""The integer search on a baseline of known length.

The length enters the search alone. The solution is conditioned on the integers and not on the
length, so the length can still test it.
"""

import math
from dataclasses import replace

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.estimation.integers.fixing import Acceptance, Resolution, resolve
from surefix.frozen import frozen

_MOST_SPREAD = 0.5  # of the length: beyond this sigma across the baseline, a sphere is no plane
_SKEW = 2.0  # the sphere's curvature gives a squared error, whose tail is longer than a normal one


@frozen
class KnownLength:
    length_m: float
    sigma_m: float
    states: Ints
    """The indices of the position states."""
    offset_m: Vector
    """The baseline when they are zero."""


def resolve_with_length(
    mean: Vector,
    root: Matrix,
    states: Ints,
    acceptance: Acceptance,
    known: KnownLength,
    free: Resolution,
) -> Resolution:
    """The `free` resolution stands if it is complete, or if the length gives no more: the float
    baseline may be too vague for the length to help, or may contradict it."""
    if _sureness(free, acceptance)[0] == len(states):
        return free
    if (constrained := _given_length(mean, root, known, acceptance.misfit)) is None:
        return free
    resolution = resolve(*constrained, states, acceptance)
    if not (fix := resolution.fix) or _sureness(resolution, acceptance) <= _sureness(
        free, acceptance
    ):
        return free
    axes, triangle = np.linalg.qr((fix.combinations @ root).T)
    steps = np.linalg.solve(triangle.T, fix.values - fix.combinations @ mean)
    return replace(resolution, fix=replace(fix, axes=axes, steps=steps))


def _sureness(resolution: Resolution, acceptance: Acceptance) -> tuple[int, int]:
    """How many integers are fixed with a wide margin, and how many at all."""
    fix = resolution.fix
    return (fix.count_within(acceptance.failure_rate**2), len(fix.values)) if fix else (0, 0)


def _given_length(
    mean: Vector, root: Matrix, known: KnownLength, critical: float
) -> tuple[Vector, Matrix] | None:
    """The sphere as its tangent plane, with the mean and variance of what the curvature adds."""
    baseline_m, position_root = known.offset_m + mean[known.states], root[known.states]
    float_m = float(np.linalg.norm(baseline_m))
    if float_m < _MOST_SPREAD * known.length_m:
        return None
    along = baseline_m / float_m @ position_root
    across = position_root - np.outer(baseline_m / float_m, along)
    curvature_m = across @ across.T / (2 * known.length_m)
    if 2 * curvature_m.trace() > _MOST_SPREAD**2 * known.length_m:
        return None
    sigma_m = math.sqrt(known.sigma_m**2 + 2 * _SKEW**2 * np.sum(curvature_m**2))
    total_m = math.sqrt(along @ along + sigma_m**2)
    w = (known.length_m - curvature_m.trace() - float_m) / total_m
    if abs(w) > critical:
        return None
    gain = root @ along / total_m
    # Potter's square-root update.
    return mean + gain * w, root - np.outer(gain, along / (total_m + sigma_m))
