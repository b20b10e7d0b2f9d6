"""Which stations are joined by baselines."""

from collections.abc import Mapping, Set
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from surefix.arrays import Vector

Ends: TypeAlias = tuple[str, str]
"""The two stations of a baseline, in alphabetical order."""

NEIGHBOURS = 3
"""Two tell a station's move from a neighbour's. With three, either may fail meanwhile."""
LONGEST_M = 300e3
"""Beyond this, broadcast orbits and the atmosphere leave errors of a decimetre."""
_CANDIDATES = 8


def ends_of(one: str, other: str) -> Ends:
    return min(one, other), max(one, other)


def choose_baselines(
    markers_m: Mapping[str, Vector], moved: Set[str], failed: Set[Ends]
) -> list[Ends]:
    """Each station's baselines to its nearest neighbours: at most `NEIGHBOURS` times as many as
    there are stations. A neighbour that has moved, or whose baseline has failed, is taken only for
    want of a better one."""
    names = sorted(markers_m)
    if len(names) < 2:
        return []
    points_m = np.array([markers_m[name] for name in names])
    _, nearest = KDTree(points_m).query(points_m, _CANDIDATES + 1, distance_upper_bound=LONGEST_M)
    chosen: set[Ends] = set()
    for name, row in zip(names, np.asarray(nearest).tolist(), strict=True):
        others = [names[index] for index in row if index < len(names) and names[index] != name]
        others.sort(key=lambda other: other in moved or ends_of(name, other) in failed)
        chosen.update(ends_of(name, other) for other in others[:NEIGHBOURS])
    return sorted(chosen)
