"""The solution record and the noise model as users receive them. Unknown or infinite is null."""

from operator import methodcaller
from typing import Literal, NotRequired, TypeAlias

import orjson
from typing_extensions import TypedDict

Fix: TypeAlias = Literal["none", "single", "dgnss", "float", "fixed", "ppp"]
State: TypeAlias = Literal["safe", "caution", "unsafe"]


class Projected(TypedDict):
    crs: str
    easting_m: float
    northing_m: float


class Position(TypedDict):
    ecef_m: list[float]
    lat_deg: float
    lon_deg: float
    height_m: float
    geoid_separation_m: NotRequired[float | None]
    projected: NotRequired[Projected | None]


class Ellipse(TypedDict):
    """The horizontal 95% region."""

    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float


class Dop(TypedDict):
    gdop: float | None
    pdop: float | None
    hdop: float | None
    vdop: float | None


class Precision(TypedDict):
    cov_enu_m2: list[list[float]]
    ellipse95: Ellipse
    dop: Dop


class Velocity(TypedDict):
    enu_m_s: list[float]
    sigma_enu_m_s: list[float]
    speed_m_s: float
    course_deg: float | None
    """Over ground, from true north. Null while the speed cannot be told from zero."""


class Attitude(TypedDict):
    """From the vector between two antennas. Its values are null unless they can be trusted."""

    heading_deg: float | None
    """Of the bow, from true north: the vector's azimuth plus `heading_offset_deg`."""
    heading_sigma_deg: float | None
    heading_protection_deg: float | None
    pitch_deg: float | None
    """Positive when the second antenna is the higher."""
    pitch_sigma_deg: float | None
    rate_of_turn_deg_min: float | None
    """Positive to starboard."""
    rate_of_turn_sigma_deg_min: float | None
    separation_m: float | None
    vector_enu_m: list[float] | None
    """From the rover's antenna to the second, in the rover's horizon."""
    fix: Fix
    """Of the vector."""
    reason: str | None
    """Why there is no heading."""


def no_attitude(reason: str) -> Attitude:
    return Attitude(
        heading_deg=None,
        heading_sigma_deg=None,
        heading_protection_deg=None,
        pitch_deg=None,
        pitch_sigma_deg=None,
        rate_of_turn_deg_min=None,
        rate_of_turn_sigma_deg_min=None,
        separation_m=None,
        vector_enu_m=None,
        fix="none",
        reason=reason,
    )


class Integrity(TypedDict):
    state: State
    hpl_m: float | None
    vpl_m: float | None
    alert_limit_m: float
    model_error: bool
    """A fault was detected, at the stated false-alarm rate, and could not be removed."""
    reason: str | None
    """Why the state is not safe."""
    unmonitored: NotRequired[list[str]]
    """The kinds of fault that this epoch's protection levels do not cover."""


class Test(TypedDict):
    """The overall model test after adaptation: the B-method's, with at most 1% false alarms."""

    statistic: float
    critical: float | None
    redundancy: int
    passed: bool
    b_method_critical: NotRequired[float | None]
    """Without that bound. At a redundancy of 200, half of all sound epochs exceed it."""


class Ambiguities(TypedDict):
    total: int
    fixed: int
    ratio: float | None
    adop_cycles: float | None
    success_rate: float | None


Coordinates = Literal["configured", "broadcast", "header"]


class Corrections(TypedDict):
    """The base or correction stream that this solution used."""

    age_s: float
    """Of the oldest data, where a base sends its systems in turn."""
    station_id: str | None
    coordinates: NotRequired[Coordinates | None]
    """Where the base's came from. `header` is a RINEX header, where they are often approximate."""
    baseline_m: float | None
    antenna_sigma_m: NotRequired[float]
    """The part of the height's sigma that never changes: that of uncalibrated antennas."""


class Adaptation(TypedDict):
    """A fault that was identified and removed.

    `kind` is outlier, slip, satellite, correction, ramp, drift, wrong_fix, manoeuvre, height or
    velocity. `sat` and `signal` are null where the fault is not theirs.
    """

    sat: str | None
    signal: str | None
    kind: str
    size_m: float | None
    w: float | None
    inseparable_from: list[str]
    """Channels, as "G05 1C code", that explain the data about as well. They are removed too."""


class Channel(TypedDict):
    sat: str
    signal: str
    kind: Literal["code", "phase"]
    elevation_deg: float
    residual_m: float
    sigma_m: float
    w: float | None
    mdb_m: float | None
    bnr: float | None


class Satellite(TypedDict):
    sat: str
    azimuth_deg: float
    elevation_deg: float
    cn0_dbhz: float | None
    used: bool
    quarantined: bool


class Notice(TypedDict):
    """Something that users should know of this epoch.

    A condition is repeated while it lasts, and an event is given once. The manual lists the codes.
    """

    code: str
    message: str


class PositionRecord(TypedDict):
    station: str
    time_utc: str
    gps_week: int
    gps_tow_s: float
    fix: Fix
    position: Position | None
    precision: Precision | None
    velocity: Velocity | None
    attitude: Attitude | None
    """Null with one antenna."""
    integrity: Integrity
    test: Test | None
    ambiguities: Ambiguities | None
    corrections: Corrections | None
    adaptations: list[Adaptation]
    notices: list[Notice]
    satellites: list[Satellite]


class SolutionRecord(PositionRecord):
    channels: list[Channel]


class SignalNoise(TypedDict):
    """The noise of one system, band and observation type, as the filter sees it.

    In relative modes it is that of the difference between the receivers.
    """

    system: str
    band: int
    kind: Literal["code", "phase"]
    sigma_m: float
    """At the zenith, for a strong signal: white and correlated together."""
    white_share: float
    """Of the variance."""
    correlation_time_s: float
    samples: float
    """The number of independent residuals behind the estimate."""
    sigma_by_elevation_m: list[float]
    """At each of the model's `elevations_deg`."""


class NoiseModel(TypedDict):
    """What a station has learned. Saved to a file, it is the noise profile that a station loads."""

    version: int
    mode: str
    weighting: str
    elevations_deg: list[float]
    signals: list[SignalNoise]
    factors: NotRequired[dict[str, list[float]]]
    """Learned variance factors by C/N0 and for the atmosphere."""


class Reference(TypedDict):
    """The coordinates that a watched station's marker should have."""

    ecef_m: list[float]
    source: Literal["configured", "broadcast"]
    sigma_m: list[float]
    """Their own uncertainty: for each horizontal axis, and vertical."""


class Displacement(TypedDict):
    """The median position of the last minute, less where it should be, and the test of that."""

    enu_m: list[float]
    sigma_enu_m: list[float]
    statistic: float
    critical: float
    redundancy: int
    passed: bool
    false_alarm_rate: float
    detectable_m: float
    """What the test finds with the chosen power, in its weakest direction."""
    detectable_horizontal_m: NotRequired[float]
    """The same, of a move that is level."""


class BroadcastCheck(TypedDict):
    """The coordinates that a station broadcasts, against its observations."""

    offset_m: float
    statistic: float
    critical: float
    passed: bool


class ChannelError(TypedDict):
    """A channel's error against the others of its signal, with the station held in place."""

    sat: str
    signal: str
    kind: Literal["code", "phase"]
    error_m: float
    sigma_m: float


class SignalQuality(TypedDict):
    """How one signal of one system was tracked over the window, above the elevation mask."""

    system: str
    signal: str
    multipath_m: float | None
    """The RMS of code multipath and noise. It needs phase on a second band."""
    slips_per_1000: float | None
    completeness: float | None
    """Of the epochs in which a satellite that gives this signal was seen, those with it whole."""
    cn0_dbhz: float | None


class NetworkBaseline(TypedDict):
    """A baseline from a station to a neighbour in its network."""

    to: str
    length_m: float
    fix: Fix
    used: bool
    """It is in the adjustment: it has settled, and has not been found wrong."""


class NetworkPart(TypedDict):
    name: str
    baselines: list[NetworkBaseline]


class MonitorReport(TypedDict):
    """The health of a reference station at one epoch."""

    station: str
    time_utc: str
    reference: Reference | None
    against: Literal["network", "neighbour", "alone"]
    network: NotRequired[NetworkPart | None]
    displacement: Displacement | None
    """From the reference."""
    step: Displacement | None
    """From the station's own level over the last quarter of an hour."""
    broadcast: BroadcastCheck | None
    channels: list[ChannelError]
    signals: list[SignalQuality]
    window_s: float
    completeness: float | None
    """The share of the window's epochs that arrived."""
    slips_per_1000: float | None
    latency_s: float | None
    clock_jumps: int
    last_clock_jump_utc: str | None
    cn0_drop_db: float | None
    """The median, over all channels, of the fall from each one's recent level."""
    conditions: list[str]
    """The alarm codes whose causes hold now."""


def to_json(message: object) -> bytes:
    """What is not finite becomes null. A record's tables may bring their own JSON."""
    return orjson.dumps(message, methodcaller("fragment"), orjson.OPT_SERIALIZE_NUMPY)


def satellites_used(record: PositionRecord) -> int:
    """Counted in the JSON, so that a table that brings its own need not be read back."""
    return to_json(record["satellites"]).count(b'"used":true')
