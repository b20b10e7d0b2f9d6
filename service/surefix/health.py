"""How a reference station is doing as a station, whatever its own position's integrity."""

from typing import Literal, TypeAlias

from typing_extensions import TypedDict

from surefix.messages import NetworkBaseline

Health: TypeAlias = Literal[
    "shelved",
    "spoofed",
    "moved",
    "misplaced",
    "suspect",
    "silent",
    "degraded",
    "unchecked",
    "sound",
]


class ReferenceStatus(TypedDict):
    """A watched station as a station: the gist of its newest monitor report, and of its alarms."""

    health: Health
    network: str | None
    lat_deg: float | None
    lon_deg: float | None
    displacement_enu_m: list[float] | None
    detectable_horizontal_m: float | None
    baselines: list[NetworkBaseline]
    satellites: int
    multipath_m: float | None
    """The RMS over its signals."""
    slips_per_1000: float | None
    completeness: float | None
    latency_s: float | None
    """From an epoch's time to its arrival, by the host's clock."""
