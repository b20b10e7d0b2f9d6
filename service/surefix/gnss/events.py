"""What decoders produce and the engine consumes. Unknown numbers are NaN in arrays, else None."""

from dataclasses import dataclass, fields, replace
from typing import Literal, TypeAlias

from surefix.arrays import Ints, Mask, Vector
from surefix.gnss.time import GpsTime

Xyz: TypeAlias = tuple[float, float, float]
Source: TypeAlias = Literal["file", "rtcm", "has"]
"""Of corrections: Bias-SINEX, an RTCM or IGS stream, or Galileo's E6 signal."""

HAS_PROVIDER = 270
"""The provider ID that Galileo HAS bears in its internet stream."""
Suspicion: TypeAlias = Literal["none", "suspected", "certain"]


@dataclass(frozen=True, slots=True)
class ObservationEpoch:
    """One receiver's measurements at one instant, a row for each satellite and signal.

    Rows are unique and sorted by satellite, then signal. `time` is the receiver's own tag.
    Signs follow RINEX: phase grows with range, and Doppler is positive on approach.
    """

    time: GpsTime
    sat: Ints
    signal: Ints
    code_m: Vector
    phase_cycles: Vector
    doppler_hz: Vector
    cn0_dbhz: Vector
    carrier_hz: Vector
    """NaN for GLONASS until the stream gives the frequency channel."""
    arc: Ints
    """Changes whenever the row's phase may have lost lock, so skipping epochs hides no slip."""
    half_cycle: Mask
    """The phase may be half a cycle off."""

    def take(self, rows: Ints | Mask) -> "ObservationEpoch":
        return ObservationEpoch(self.time, *(getattr(self, name)[rows] for name in _ROW_FIELDS))


_ROW_FIELDS = tuple(field.name for field in fields(ObservationEpoch))[1:]


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """A broadcast orbit and clock of GPS, Galileo, BeiDou or QZSS. Angles are in radians."""

    sat: int
    message: Literal["LNAV", "INAV", "FNAV", "D1D2"]
    toe: GpsTime
    """On the GPS scale for every system, as is `toc`."""
    toc: GpsTime
    iode: int
    iodc: int
    health: int
    """The broadcast word, laid out as in RINEX 3."""
    accuracy_m: float
    clock_bias_s: float
    clock_drift: float
    clock_drift_rate_per_s: float
    group_delay_s: tuple[float, float]
    """GPS, QZSS: TGD and 0. Galileo: BGD E5a/E1 and E5b/E1. BeiDou: TGD1 and TGD2."""
    sqrt_a: float
    eccentricity: float
    mean_anomaly: float
    mean_motion_offset: float
    perigee: float
    node: float
    node_rate: float
    inclination: float
    inclination_rate: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A broadcast state vector in PZ-90."""

    sat: int
    toe: GpsTime
    frequency_channel: int
    health: int
    clock_bias_s: float
    """Minus tau-n, as in RINEX."""
    clock_drift: float
    position_m: Xyz
    velocity_m_s: Xyz
    acceleration_m_s2: Xyz


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """GPS's broadcast ionosphere coefficients."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """A file's word on GPS time less UTC. Live streams give none: they speak for themselves."""

    time: GpsTime
    leap_s: int


@dataclass(frozen=True, slots=True)
class StationInfo:
    """What a stream says of its own station. One message may give only a part."""

    station_id: str | None = None
    marker_ecef_m: Xyz | None = None
    """From a RINEX header, where it is often approximate."""
    arp_ecef_m: Xyz | None = None
    """The antenna reference point, as RTCM broadcasts it."""
    antenna_offset_enu_m: Xyz | None = None
    """From the marker to the antenna reference point."""
    antenna: str | None = None
    """The IGS type and radome."""
    receiver: str | None = None
    glonass_biases_m: tuple[float, float, float, float] | None = None
    """Code-phase biases of 1C, 1P, 2C and 2P (RTCM 1230)."""

    def updated(self, news: "StationInfo") -> "StationInfo":
        """This description with whatever `news` states laid over it."""
        stated = {field.name: getattr(news, field.name) for field in fields(news)}
        return replace(self, **{name: value for name, value in stated.items() if value is not None})

    def is_replaced_by(self, news: "StationInfo") -> bool:
        ids = (self.station_id, news.station_id)
        return None not in ids and ids[0] != ids[1]

    def followed_by(self, news: "StationInfo") -> "StationInfo":
        """What is known after `news` in a stream. Nothing of one station applies to the next."""
        return news if self.is_replaced_by(news) else self.updated(news)


@dataclass(frozen=True, slots=True)
class RangeCorrections:
    """RTCM 2 pseudorange corrections, to be added to the L1 C/A code. A row for each satellite."""

    time: GpsTime
    station_id: int
    sat: Ints
    correction_m: Vector
    rate_m_s: Vector
    issue: Ints
    """The ephemeris that the correction belongs to: IODE, or tb for GLONASS."""
    sigma_m: Vector
    """The bound of the UDRE class, times the scale that the station's health gives."""
    usable: Mask
    """False where the satellite, or the whole station, is marked not to be used."""


@dataclass(frozen=True, slots=True)
class SsrOrbits:
    """State-space corrections to broadcast orbits, with RTCM's sign: they are subtracted."""

    time: GpsTime
    interval_s: float
    iod_ssr: int
    sat: Ints
    issue: Ints
    offset_m: Vector
    """(satellites, 3): radial, along track, across track. NaN where the service has none."""
    rate_m_s: Vector
    source: Source = "rtcm"
    valid_s: float | None = None
    """For how long after `time` they may be used, if the service says."""
    provider: int = 0
    regional: bool = False
    """They lead to a regional datum, which the message does not name, and not to the ITRF."""


@dataclass(frozen=True, slots=True)
class SsrClocks:
    """State-space corrections to broadcast clocks."""

    time: GpsTime
    interval_s: float
    iod_ssr: int
    sat: Ints
    polynomial_m: Vector
    """(satellites, 3): metres, per second, per second squared. NaN: do not use the satellite."""
    source: Source = "rtcm"
    valid_s: float | None = None
    high_rate: bool = False
    """A further term, to be added to the last polynomial."""


@dataclass(frozen=True, slots=True)
class SsrAccuracies:
    """A service's user range accuracy (URA) of each corrected orbit and clock."""

    time: GpsTime
    interval_s: float
    iod_ssr: int
    sat: Ints
    sigma_m: Vector
    """Zero if unknown, and infinite if beyond what the message can state."""
    source: Source = "rtcm"
    valid_s: float | None = None


@dataclass(frozen=True, slots=True)
class CodeBiases:
    """Satellite code biases by signal, with Bias-SINEX's sign: subtract them from the code."""

    start: GpsTime
    end: GpsTime
    sat: Ints
    signal: Ints
    bias_m: Vector
    source: Source = "file"


@dataclass(frozen=True, slots=True)
class PhaseBiases:
    """Satellite phase biases by signal. Less these, the ambiguities differ by whole cycles."""

    start: GpsTime
    end: GpsTime
    sat: Ints
    signal: Ints
    bias_m: Vector
    """NaN where the service says that the signal's ambiguity is not a whole number."""
    discontinuity: Ints
    """Changes whenever the bias may have jumped, so that the ambiguity must begin anew."""
    source: Source = "file"


@dataclass(frozen=True, slots=True)
class ReceiverFix:
    """The receiver's own position, as in UBX NAV-PVT."""

    time: GpsTime
    lat_deg: float
    lon_deg: float
    height_m: float
    horizontal_accuracy_m: float
    vertical_accuracy_m: float


@dataclass(frozen=True, slots=True)
class Interference:
    """What the receiver's own detectors say now. None where a message does not say.

    Jamming is `certain` when it keeps the receiver from working, and spoofing when several
    detectors agree. Sound installations are often `suspected` of either.
    """

    jamming: Suspicion | None = None
    spoofing: Suspicion | None = None


@dataclass(frozen=True, slots=True)
class Skipped:
    """Input that could not be used."""

    reason: str
    """A short fixed phrase that can label a counter, such as "bad checksum"."""
    detail: str = ""
    line: int | None = None
    size_bytes: int = 0


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris
Correction: TypeAlias = SsrOrbits | SsrClocks | SsrAccuracies | CodeBiases | PhaseBiases
NavigationEvent: TypeAlias = Ephemeris | Klobuchar | LeapSeconds | Correction
Event: TypeAlias = (
    ObservationEpoch
    | NavigationEvent
    | StationInfo
    | RangeCorrections
    | ReceiverFix
    | Interference
    | Skipped
)
