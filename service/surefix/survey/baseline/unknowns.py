"""What is solved for: the rover's shift, the wet delay at hourly nodes, and the ambiguities."""

from dataclasses import dataclass

import numpy as np

from surefix.arrays import Ints, Matrix, Vector
from surefix.survey.baseline.priors import Process
from surefix.survey.baseline.series import Series
from surefix.survey.baseline.session import Differences

NODE_S = 3600.0
_LOOSE_CYCLES = (
    300.0  # says nothing, but keeps an arc that screening has emptied from being singular
)


@dataclass(frozen=True, slots=True)
class Unknowns:
    """East, north and up in metres; the nodes in units of their prior sigma; arcs in cycles."""

    data: Differences
    wet: Process
    nodes: int
    count: int

    @classmethod
    def of(cls, data: Differences, wet: Process) -> "Unknowns":
        nodes = int(data.time_s[-1] // NODE_S) + 2
        return cls(data, wet, nodes, 3 + nodes + int(data.arc.max()) + 1)

    @property
    def first_arc(self) -> int:
        return 3 + self.nodes

    def prior_weight(self, wet_factor: float = 1.0) -> Matrix:
        """`wet_factor` scales the variance of the wet delay."""
        lag_s = NODE_S * np.abs(np.subtract.outer(range(self.nodes), range(self.nodes)))
        weight = np.diag((np.arange(self.count) >= 3) / _LOOSE_CYCLES**2)
        nodes = slice(3, self.first_arc)
        weight[nodes, nodes] = np.linalg.inv(wet_factor * np.exp(-lag_s / self.wet.time_s))
        return weight

    def design(self, series: Series, epochs: Ints, sats: Ints) -> tuple[Ints, Matrix]:
        """The unknowns that occur, and (epochs, sats, those), for the last epoch's arcs."""
        data, cells = self.data, np.ix_(epochs, series.sat_index[sats])
        place = data.time_s[epochs] / NODE_S
        nodes = np.arange(int(place[0]), int(place[-1]) + 2)
        share = np.maximum(1 - np.abs(place[:, None, None] - nodes), 0.0)
        wet = self.wet.sigma_m * data.wet_mapping[cells][..., None] * share
        geometry = np.dstack([data.gradient[cells], wet]) * (series.kind == "range")
        arcs = series.arcs[epochs[-1], sats].ravel()
        cycles_m = (np.eye(len(sats))[..., None] * series.cycle_m[sats]).reshape(len(sats), -1)
        columns = np.concatenate([np.arange(3), 3 + nodes, self.first_arc + arcs])
        return columns, np.dstack([geometry, np.tile(cycles_m, (len(epochs), 1, 1))])

    def wet_m(self, estimate: Vector) -> Vector:
        """The rover's zenith delay less the base's, beyond the model, at each epoch."""
        nodes_m = self.wet.sigma_m * estimate[3 : self.first_arc]
        return np.asarray(np.interp(self.data.time_s / NODE_S, range(self.nodes), nodes_m))

    def residuals_m(self, series: Series, estimate: Vector) -> Matrix:
        """(epochs, satellites), with the receiver clock still in them."""
        cycles = estimate[self.first_arc + series.arcs]
        left_m: Matrix = series.value_m - np.sum(cycles * series.cycle_m, axis=2)
        if series.kind == "range":
            left_m -= self.data.gradient[:, series.sat_index] @ estimate[:3]
            left_m -= self.data.wet_mapping[:, series.sat_index] * self.wet_m(estimate)[:, None]
        return left_m
