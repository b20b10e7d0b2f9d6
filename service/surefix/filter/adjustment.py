"""The result of one epoch's least-squares adjustment, before the filter takes it over."""

from dataclasses import dataclass
from functools import cached_property

from surefix.arrays import Vector
from surefix.estimation.dia import Adapted
from surefix.estimation.window import Window
from surefix.filter.atmosphere import Atmosphere
from surefix.filter.equations import Equations
from surefix.filter.estimate import Estimate
from surefix.gnss import keys
from surefix.measurement.differencing import Measurements
from surefix.messages import Adaptation
from surefix.stochastic.noise import Noise, Signals


@dataclass(frozen=True)
class Adjustment:
    measurements: Measurements
    signals: Signals
    noise: Noise
    noise_growth: Vector
    """The factors by which this epoch changed the variance of code and of phase."""
    atmosphere: Atmosphere
    """The filter's, or one that this epoch found to be more turbulent."""
    equations: Equations
    adapted: Adapted
    estimate: Estimate
    adaptations: list[Adaptation]
    window: Window | None
    """The global tests' window with this epoch in it, if they were made."""
    continued: bool
    """States were carried over, so a trail for the smoother leads back to the epoch before."""
    elapsed_s: float

    @cached_property
    def position_m(self) -> Vector:
        return self.equations.anchor_m + self.estimate.mean_of(keys.POSITION)
