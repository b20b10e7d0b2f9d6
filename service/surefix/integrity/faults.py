"""The one list of faults. Detection, identification, the protection levels, the record's
`unmonitored` and the manual's table all follow it, so adding a fault is adding an entry.

A fault with a signature is an alternative hypothesis in the sense of Tiberius (1998), 4.2, with a
prior probability as in advanced RAIM. The others cannot be seen within one epoch, and have a test
of their own across epochs.
"""

from collections.abc import Callable
from enum import Enum

from surefix.arrays import Mask
from surefix.frozen import frozen
from surefix.integrity import signatures
from surefix.integrity.signatures import Geometry, Patterns


class Response(Enum):
    """What is done once a fault is found, in the words of the manual."""

    REMOVE = "Removed"
    LEAVE_OUT = "Left out while it lasts"
    NAME = "Left out and named; unsafe if it cannot be told from a rival"
    REFUSE = "Unsafe while it lasts"
    HOLD = "Unsafe until it is undone or an operator trusts the position"
    WARN = "Alarm, and caution for a time"
    FALL_BACK = "Alarm, and the base is not used until it returns or gives new coordinates"
    LIMIT = "Alarm; unsafe if it is significantly beyond the alert limit"
    WAIT = "Caution until it is settled, or for a time"
    RESCALE = "The noise level is changed"
    NONE = "None"


@frozen
class Fault:
    name: str
    response: Response
    prior: float = 0.0
    """The chance of each of its hypotheses in any one epoch."""
    satellites: Callable[[Geometry], Mask] | None = None
    """(hypotheses, satellites): those whose ranges may be wrong by any amounts."""
    displaced: bool = False
    """Those satellites are also tested for the one error that agrees with another position."""
    ranges: Callable[[Geometry], Patterns] | None = None
    """Of satellites."""
    rows: Callable[[Geometry], Patterns] | None = None
    """Of measurements, for errors that differ between a satellite's channels."""
    essential: bool = False
    """There is no protection level unless every hypothesis of it can be tolerated."""


SYSTEM = Fault("system", Response.NAME, 5e-4, signatures.each_system, displaced=True)
SLOW_DRIFT = Fault("slow_drift", Response.NONE)
CONSISTENT_PULL = Fault("consistent_pull", Response.NONE)
FAULTS = (
    # Within an epoch. The priors allow for the receiver's surroundings and for interference, and so
    # are well above the rates to which the systems' operators commit.
    Fault("channel", Response.REMOVE),
    Fault("satellite", Response.REMOVE, 1e-3, signatures.each_satellite, essential=True),
    Fault("satellite_pair", Response.LEAVE_OUT, 1e-6, signatures.each_pair),
    Fault("several_satellites", Response.LEAVE_OUT, 1e-4, signatures.each_side_of_the_sky),
    SYSTEM,
    Fault("several_systems", Response.REFUSE, 1e-4, signatures.sets_of_systems, displaced=True),
    Fault("system_time", Response.NAME, 1e-4, ranges=signatures.time_of_each_system),
    Fault("band", Response.NAME, 2e-4, rows=signatures.each_band),
    Fault("time_tag", Response.REFUSE, 1e-4, ranges=signatures.time_tag),
    Fault("height", Response.REMOVE, 1e-3, rows=signatures.height_aid, essential=True),
    Fault("wrong_fix", Response.REMOVE),
    Fault("noise_level", Response.RESCALE),
    # Across epochs.
    Fault("position_jump", Response.HOLD),
    Fault("move_at_rest", Response.HOLD),
    Fault("time_jump", Response.HOLD),
    Fault("phase_jump", Response.REMOVE),
    Fault("receiver_spoofing_flag", Response.REFUSE),
    Fault("one_transmitter", Response.HOLD),
    Fault("antenna_separation", Response.HOLD),
    Fault("jamming", Response.WARN),
    Fault("doppler", Response.LEAVE_OUT),
    # Of precise corrections. The signatures of `satellite`, `system` and `channel` bound these.
    Fault("correction", Response.LEAVE_OUT),
    Fault("phase_bias", Response.REMOVE),
    # Of the base, by its own observations.
    Fault("base_move", Response.FALL_BACK),
    Fault("base_coordinates", Response.LIMIT),
    Fault("base_unconfirmed", Response.WAIT),
    Fault("base_height", Response.WAIT),
    # What no test can see.
    SLOW_DRIFT,
    CONSISTENT_PULL,
)
