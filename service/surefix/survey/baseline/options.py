"""What a user may choose about a static baseline, beyond the engine's settings."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from surefix.engine.settings import Settings
from surefix.errors import InputError
from surefix.gnss.time import GpsTime

Estimator: TypeAlias = Literal["residual", "simplified-minque", "minque"]

FEWEST_EPOCHS, _MOST_EPOCHS = 5, 120
"""Of a segment that has a model of its own."""
_LONGEST_INTERVAL_S = 300  # over longer ones the ionosphere hides a slip


@dataclass(frozen=True, slots=True)
class Options:
    settings: Settings = field(default_factory=Settings)
    """Of these count the satellites, the mask, the antennas, the weighting and the tests."""
    start: GpsTime | None = None
    end: GpsTime | None = None
    interval_s: float = 0.0
    """The least time between the epochs that are used."""
    window: int = 20
    """The default length of a segment in epochs, as in Satirapod et al."""
    estimator: Estimator = "residual"
    fix: bool = True
    compare_weights: bool = False

    def __post_init__(self) -> None:
        if not FEWEST_EPOCHS <= self.window <= _MOST_EPOCHS:
            raise InputError(f"--window must be from {FEWEST_EPOCHS} to {_MOST_EPOCHS} epochs")
        if not 0 <= self.interval_s <= _LONGEST_INTERVAL_S:
            raise InputError(f"--interval must be from 0 to {_LONGEST_INTERVAL_S} seconds")
