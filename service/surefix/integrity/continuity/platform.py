"""What the platform can do. These are limits that no manoeuvre passes, and not sigmas."""

from dataclasses import dataclass

from surefix.engine.settings import Dynamics

_SHOCK_M = 0.5  # a knock or the whip of a mast may move an antenna so far in no time
FASTEST_M_S = 340.0
"""Of a platform whose velocity is not known yet."""


@dataclass(frozen=True, slots=True)
class Platform:
    peak_m_s2: float
    """The antenna's acceleration in a seaway or an impact, which takes it no further than"""
    sway_m: float
    sustained_m_s2: float
    """By engines and rudder."""
    speed_change_m_s: float
    """From full ahead to full speed the other way."""

    def reach_m(self, span_s: float, lever_s2: float) -> float:
        """How far the antenna may be from a prediction for `span_s` that an acceleration spoils
        by `lever_s2` times its size."""
        swaying_m = self.sway_m + self.sustained_m_s2 * lever_s2
        fastest_m = self.speed_change_m_s * span_s
        return max(min(self.peak_m_s2 * lever_s2, swaying_m, fastest_m), _SHOCK_M)


PLATFORMS: dict[Dynamics, Platform] = {
    "ship": Platform(3.0, 20.0, 0.3, 30.0),
    "workboat": Platform(5.0, 20.0, 1.0, 60.0),
    "fast-craft": Platform(20.0, 20.0, 10.0, 2 * FASTEST_M_S),
}
