"""What the platform can do. These are limits that no manoeuvre passes, and not sigmas."""

from surefix.engine.settings import Dynamics
from surefix.frozen import frozen

SHOCK_M = 0.5
"""A knock or the whip of a mast may move an antenna so far in no time."""
_SWAY_M = 20.0  # as far as roll and heave take it
FASTEST_M_S = 340.0
"""Of a platform whose velocity is not known yet."""


@frozen
class Platform:
    peak_m_s2: float
    """Of the antenna, in a seaway or an impact."""
    sustained_m_s2: float
    """By the engines."""
    turn_rad_s: float
    speed_change_m_s: float
    """From full ahead to full speed the other way."""

    def reach_m(self, span_s: float, lever_s2: float, speed_m_s: float) -> float:
        """How far the antenna may be from a prediction for `span_s` that an acceleration spoils
        by `lever_s2` times its size."""
        turning_m = speed_m_s * min(self.turn_rad_s * lever_s2, 2 * span_s)
        steered_m = _SWAY_M + self.sustained_m_s2 * lever_s2 + turning_m
        fastest_m = self.speed_change_m_s * span_s
        return max(min(self.peak_m_s2 * lever_s2, steered_m, fastest_m), SHOCK_M)


PLATFORMS: dict[Dynamics, Platform] = {
    "ship": Platform(3.0, 0.3, 0.1, 30.0),
    "workboat": Platform(5.0, 1.0, 0.6, 60.0),
    "fast-craft": Platform(20.0, 10.0, 1.0, 2 * FASTEST_M_S),
}
