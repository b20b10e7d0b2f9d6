"""The least-squares adjustment of a network's baselines, with detection, identification and
adaptation.

The unknowns are the stations' offsets from their coordinates. Each baseline observes the
difference of two offsets, and each station's coordinates observe that its own is zero. A
hypothesis frees one of these observations: the station has moved, or the baseline is wrong.

A station is tested in the adjustment of its neighbourhood. That is the whole of a small network,
and keeps the cost of a large one in proportion to its size. Stations further off would add almost
nothing, because the coordinates of those in between already hold them.
"""

from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from surefix.arrays import Matrix, Vector
from surefix.estimation.thresholds import chi2_critical
from surefix.monitor.network.topology import Ends

NEIGHBOURHOOD = 10
"""The most stations in one adjustment."""
_UNCHECKED_M = 100.0  # an observation that the others give no better than this has no test
_DATUM_M = 1e4  # holds a part of the network in which every station has been freed

Hypothesis: TypeAlias = str | Ends
"""A station's move, or a baseline's error."""


class Observed(NamedTuple):
    """A vector in Earth-fixed axes."""

    vector_m: Vector
    cov_m2: Matrix


class Test(NamedTuple):
    statistic: float
    """Chi-square with three degrees of freedom, unless the hypothesis is true."""
    error: Observed
    """The observation, less what all the others make of it."""


@dataclass(slots=True)
class Verdict:
    displacements: dict[str, Observed] = field(default_factory=dict)
    """Of each station that the others can check."""
    identified: list[Hypothesis] = field(default_factory=list)
    inseparable: list[list[Hypothesis]] = field(default_factory=list)
    """Groups of which one is true, and the baselines cannot tell which. A group of one is a
    doubt that has neither passed nor been proved."""


class NetworkAdjustment:
    def __init__(
        self, baselines: Mapping[Ends, Observed], coordinates_m2: Mapping[str, Matrix]
    ) -> None:
        """A baseline is its first station less its second, observed minus computed."""
        self._vectors_m = {ends: each.vector_m for ends, each in baselines.items()}
        self._weights = _baseline_weights(baselines)
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        for one, other in sorted(baselines, key=lambda ends: baselines[ends].cov_m2.trace()):
            self._neighbours[one].append(other)
            self._neighbours[other].append(one)
        for name in self._neighbours:
            self._weights[name] = np.linalg.inv(coordinates_m2[name]).astype(np.float64)
        self._around = {name: self._neighbourhood(name) for name in self._neighbours}

    def verdict(
        self,
        moved: Set[str],
        doubted: Set[Hypothesis],
        false_alarm_rate: float,
        significance: float,
    ) -> Verdict:
        """The largest test statistic is identified and adapted first, until none is too large.

        Stations that are known to have `moved` hold no other, and are not identified again. Those
        already `doubted` stay so until they pass at `significance`. A hypothesis is identified only
        if it is still significant when any other is adapted instead.
        """
        verdict, freed = Verdict(), set[Hypothesis](moved)
        own = {name: self._tests(name, freed - {name}).get(name) for name in self._around}
        alarming, significant = (chi2_critical(p, 3) for p in (false_alarm_rate, significance))
        while failing := {
            name: test.statistic
            for name, test in own.items()
            if test
            and name not in freed
            and test.statistic > (significant if name in doubted else alarming)
        }:
            centre = max(failing, key=failing.__getitem__)
            group = self._explanations(centre, freed, significant)
            freed.update(group)
            if len(group) == 1 and failing[centre] > alarming:
                verdict.identified += group
            else:
                verdict.inseparable.append(group)
            for name in {*self._around[centre], *failing}.difference(group):
                if not set(self._around[name]).isdisjoint(self._around[centre]):
                    own[name] = self._tests(name, freed - {name}).get(name)
        verdict.displacements = {name: test.error for name, test in own.items() if test}
        return verdict

    def _explanations(
        self, centre: str, freed: Set[Hypothesis], critical: float
    ) -> list[Hypothesis]:
        """The likeliest hypothesis around `centre`, then those that would do as well."""
        tests = self._tests(centre, freed)
        best = max(tests, key=lambda each: tests[each].statistic)
        group = [best]
        for rival, test in tests.items():
            # What a rival leaves of the statistic is at least the difference between the two.
            if rival != best and tests[best].statistic - test.statistic <= critical:
                left = self._tests(centre, freed | {rival}).get(best)
                if left is None or left.statistic <= critical:
                    group.append(rival)
        return group

    def _neighbourhood(self, centre: str) -> list[str]:
        """Breadth first, along the most precise baselines."""
        found = [centre]
        for name in found:
            new = [each for each in self._neighbours[name] if each not in found]
            found += new[: NEIGHBOURHOOD - len(found)]
        return found

    def _tests(self, centre: str, freed: Set[Hypothesis]) -> dict[Hypothesis, Test]:
        """Of every observation around `centre` that the others check. Teunissen's T with q = 3."""
        stations = self._around[centre]
        among = [(one, other) for one in stations for other in stations]
        lines = [ends for ends in among if ends in self._vectors_m and ends not in freed]
        held = [name for name in stations if name not in freed]
        if not lines:
            return {}
        hypotheses: list[Hypothesis] = [*lines, *held]
        incidence = np.array(
            [[(each == one) - (each == other) for each in stations] for one, other in lines]
            + [[-(each == name) for each in stations] for name in held]
        )
        design = np.kron(incidence, np.eye(3)).reshape(len(hypotheses), 3, -1)
        observed_m = np.array([self._vectors_m[ends] for ends in lines] + [[0, 0, 0]] * len(held))
        weights = np.array([self._weights[each] for each in hypotheses])

        weighted = weights @ design
        normal = np.tensordot(design, weighted, ([0, 1], [0, 1]))
        cov_m2 = np.linalg.inv(normal + np.eye(len(normal)) / _DATUM_M**2)
        offsets_m = cov_m2 @ np.tensordot(observed_m, weighted, 2)
        scores = np.einsum("hij,hj->hi", weights, observed_m - design @ offsets_m)
        information = weights - weighted @ cov_m2 @ weighted.mT

        checked = np.flatnonzero(np.linalg.eigvalsh(information)[:, 0] > _UNCHECKED_M**-2)
        covs_m2 = np.linalg.inv(information[checked])
        errors_m = np.einsum("hij,hj->hi", covs_m2, scores[checked])
        return {
            hypotheses[index]: Test(float(error_m @ scores[index]), Observed(error_m, error_m2))
            for index, error_m, error_m2 in zip(checked, errors_m, covs_m2, strict=True)
        }


def _baseline_weights(baselines: Mapping[Ends, Observed]) -> dict[Hypothesis, Matrix]:
    """The baselines of one station share its multipath and its atmosphere, so several are no
    better than one. Half of each baseline's variance belongs to either end, and each end divides
    one unit of weight among its baselines, by their precision. By the Cauchy-Schwarz inequality
    the covariance then holds however closely a station's baselines are correlated."""
    precisions = {ends: float(each.cov_m2.trace()) ** -0.5 for ends, each in baselines.items()}
    totals: dict[str, float] = defaultdict(float)
    for ends, precision in precisions.items():
        for name in ends:
            totals[name] += precision
    return {
        ends: np.linalg.inv(baselines[ends].cov_m2) * 2 * precision / sum(totals[e] for e in ends)
        for ends, precision in precisions.items()
    }
