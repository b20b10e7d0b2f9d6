"""One `[[stations]]` table."""

import datetime
from dataclasses import fields
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from surefix.config.site import (
    Velocity,
    checked_site_name,
    known_drift,
    known_marker_m,
    site_name_of,
)
from surefix.config.values import (
    Command,
    Ecef,
    Expanded,
    File,
    Flag,
    Identifier,
    Many,
    Number,
    NumberOrInfinity,
    OutputUrl,
    Positive,
    SourceUrl,
    Table,
    Text,
    Whole,
)
from surefix.engine.settings import (
    ALERT_LIMITS_M,
    RANGES,
    Dynamics,
    Mode,
    Motion,
    Settings,
    SsrReference,
    Weighting,
)
from surefix.errors import InputError
from surefix.formats.nmea import SENTENCES, checked_sentences, checked_talker
from surefix.gnss.events import Xyz
from surefix.gnss.station import Drift
from surefix.gnss.time import GPS_EPOCH
from surefix.ingest.address import Address

MOST_BASES = 8
_OF_TWO_ANTENNAS = {
    *("antenna_separation_m", "heading_offset_deg", "pitch_offset_deg"),
    *("heading_limit_deg", "lever_arm_m", "max_roll_deg"),
}
_ENGINE = Settings()


class StationConfig(Table):
    id: Identifier
    name: Annotated[Text, Field(max_length=200)] | None = None

    rover: SourceUrl
    second_antenna: SourceUrl | None = None
    base: Many[SourceUrl] = Field((), max_length=MOST_BASES)
    """In order of preference."""
    ssr: SourceUrl | None = None
    ephemerides: Many[SourceUrl] = ()
    rover_startup: Many[Command] = Field((), repr=False)
    second_antenna_startup: Many[Command] = Field((), repr=False)
    base_startup: Many[Command] = Field((), repr=False)
    date: Annotated[datetime.date, Expanded] | None = None
    epoch_interval_s: Positive | None = None
    base_wait_s: Annotated[Number, Field(ge=0, le=60)] | None = None
    max_delay_s: Positive | None = None
    max_latency_s: Positive = 3.0

    nav: Many[File] = ()
    sp3: Many[File] = ()
    clk: Many[File] = ()
    bias: Many[File] = ()
    antex: Many[File] = ()
    noise_profile: File | None = None

    known_ecef_m: Ecef | None = None
    known_lat_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    known_lon_deg: Annotated[Number, Field(ge=-180, le=360)] | None = None
    known_height_m: Annotated[Number, Field(ge=-1000, le=10_000)] | None = None
    known_epoch: Annotated[Number, Field(ge=1980, le=2200)] | None = None
    known_velocity_ecef_m_yr: Velocity | None = None
    known_velocity_enu_m_yr: Velocity | None = None
    known_sigma_m: tuple[Positive, Positive] | None = None
    monitor: Flag | None = None
    network: Identifier | None = None
    archive: Flag = True
    rinex_name: Annotated[Text, AfterValidator(checked_site_name)] | None = None
    nmea: Many[OutputUrl] = ()
    nmea_sentences: Many[Text] = SENTENCES
    nmea_acknowledge: Flag | None = None
    nmea_talker: Text = "GN"
    rtcm2: Many[OutputUrl] = ()
    rtcm2_station_id: Annotated[Whole, Field(ge=0, le=1023)] = 0
    geoid: File | None = None
    crs: Text | None = None

    mode: Annotated[Mode, Expanded] | None = None
    motion: Annotated[Motion, Expanded] = _ENGINE.motion
    dynamics: Annotated[Dynamics, Expanded] = _ENGINE.dynamics
    systems: Text = _ENGINE.systems
    excluded: Many[Text] = _ENGINE.excluded
    elevation_mask_deg: Number = _ENGINE.elevation_mask_deg
    base_ecef_m: Ecef | None = _ENGINE.base_ecef_m
    antenna_height_m: Number | None = _ENGINE.antenna_height_m
    base_antenna_height_m: Number | None = _ENGINE.base_antenna_height_m
    antenna: Text | None = _ENGINE.antenna
    base_antenna: Text | None = _ENGINE.base_antenna
    max_age_s: Number = _ENGINE.max_age_s
    ssr_reference: Annotated[SsrReference, Expanded] = _ENGINE.ssr_reference
    height_aid_m: Number | None = _ENGINE.height_aid_m
    height_aid_sigma_m: Number = _ENGINE.height_aid_sigma_m
    antenna_separation_m: tuple[Number, Number] | None = _ENGINE.antenna_separation_m
    heading_offset_deg: Number = _ENGINE.heading_offset_deg
    pitch_offset_deg: Number = _ENGINE.pitch_offset_deg
    heading_limit_deg: Number = _ENGINE.heading_limit_deg
    lever_arm_m: tuple[Number, Number, Number] | None = _ENGINE.lever_arm_m
    max_roll_deg: Number = _ENGINE.max_roll_deg
    significance: Number = _ENGINE.significance
    power: Number = _ENGINE.power
    false_alarm_rate: Number = _ENGINE.false_alarm_rate
    fix_failure_rate: Number = _ENGINE.fix_failure_rate
    fix_ratio: NumberOrInfinity = _ENGINE.fix_ratio
    integrity_risk: Number = _ENGINE.integrity_risk
    alert_limit_m: Number = _ENGINE.alert_limit_m
    weighting: Annotated[Weighting, Expanded] = _ENGINE.weighting
    band_correlation: Number = _ENGINE.band_correlation
    adaptive: Flag = _ENGINE.adaptive
    time_correlation: Flag = _ENGINE.time_correlation
    atmosphere: Flag = _ENGINE.atmosphere
    heavy_tails: Flag = _ENGINE.heavy_tails
    slow_fault_tests: Flag = _ENGINE.slow_fault_tests

    @property
    def watched(self) -> bool:
        """Whether it is monitored: against its known coordinates, or else those it broadcasts."""
        return bool(self.marker_m or self.network) if self.monitor is None else self.monitor

    @property
    def marker_m(self) -> Xyz | None:
        """The known coordinates, however they are given, at their own epoch."""
        geodetic = self.known_lat_deg, self.known_lon_deg, self.known_height_m
        return known_marker_m(self.known_ecef_m, geodetic)

    @property
    def drift(self) -> Drift | None:
        velocities = self.known_velocity_ecef_m_yr, self.known_velocity_enu_m_yr
        return known_drift(self.marker_m, self.known_epoch, *velocities)

    @property
    def site_name(self) -> str:
        """The nine characters that begin its RINEX files' names."""
        return self.rinex_name or site_name_of(self.id)

    def settings(self) -> Settings:
        """The engine's part. Unless it is stated, the mode follows from the inputs."""
        stated = self.model_fields_set & {field.name for field in fields(Settings)}
        implied: Mode = "rtk" if self.base else "ppp" if self.ssr or self.sp3 else "spp"
        values: dict[str, Any] = {name: getattr(self, name) for name in stated}
        values["mode"] = self.mode or implied
        if self.ssr and self.ssr.path.startswith("SSRC"):  # the IGS's rule for mountpoints
            values.setdefault("ssr_reference", "centre-of-mass")
        if self.watched:  # a solution that assumes rest would hide the movement that is looked for
            values["motion"] = "kinematic"
        return Settings(**values)

    def sources(self) -> list[tuple[str, Address]]:
        """Every stream that the station reads, with its key."""
        named = [
            ("rover", self.rover),
            ("second_antenna", self.second_antenna),
            *(("backup_base" if at else "base", address) for at, address in enumerate(self.base)),
            ("ssr", self.ssr),
            *(("ephemerides", address) for address in self.ephemerides),
        ]
        return [(key, address) for key, address in named if address is not None]

    def startup(self, key: str) -> tuple[bytes, ...]:
        """The commands for the source of that key. Those of the base are for the first."""
        return getattr(self, f"{key}_startup", ())

    def outputs(self) -> list[tuple[str, Address]]:
        return [("nmea", each) for each in self.nmea] + [("rtcm2", each) for each in self.rtcm2]

    @field_validator("id", "network")
    @classmethod
    def _is_not_reserved(cls, name: str) -> str:
        if name in ("status", "peers"):
            raise ValueError(f"the topic surefix/{name} belongs to the service: choose another")
        return name

    @field_validator("date", mode="before")
    @classmethod
    def _is_not_a_number(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError('expected a day such as "2018-07-14"')
        return value

    @field_validator("date")
    @classmethod
    def _is_in_gps_time(cls, day: datetime.date) -> datetime.date:
        if day < GPS_EPOCH.date():
            raise ValueError(f"GPS time begins on {GPS_EPOCH.date()}")
        return day

    @field_validator("alert_limit_m", mode="before")
    @classmethod
    def _apply_preset(cls, value: Any) -> Any:
        if not isinstance(value, str) or not value.isalpha():
            return value
        if value.lower() not in ALERT_LIMITS_M:
            presets = ", ".join(f'"{name}" ({limit:g} m)' for name, limit in ALERT_LIMITS_M.items())
            raise ValueError(f"expected metres or a preset: {presets}")
        return ALERT_LIMITS_M[value.lower()]

    @field_validator("systems", "excluded")
    @classmethod
    def _in_capitals(cls, names: str | tuple[str, ...]) -> str | tuple[str, ...]:
        return names.upper() if isinstance(names, str) else tuple(map(str.upper, names))

    @field_validator(*RANGES)
    @classmethod
    def _is_in_range(cls, value: Any, info: ValidationInfo) -> Any:
        allowed = RANGES[str(info.field_name)]
        if value is not None and not allowed.holds(value):
            raise ValueError(f"it must be {allowed.words}")
        return value

    @field_validator("nmea_sentences")
    @classmethod
    def _names_sentences(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return checked_sentences(names)

    @field_validator("nmea_talker")
    @classmethod
    def _is_a_talker(cls, talker: str) -> str:
        return checked_talker(talker)

    @field_validator("crs")
    @classmethod
    def _is_projected(cls, name: str) -> str:
        import pyproj

        try:
            projected = pyproj.CRS(name).is_projected
        except pyproj.exceptions.CRSError:
            projected = False
        if not projected:
            raise ValueError('expected a projected system that PROJ knows, such as "EPSG:32631"')
        return name

    @model_validator(mode="after")
    def _agrees_with_itself(self) -> Self:
        try:
            self.settings()
        except InputError as error:
            raise ValueError(str(error)) from None
        if any(each.sentences or each.talker or each.rate_hz for each in self.rtcm2):
            raise ValueError("sentences, talker and rate_hz are options of nmea, not of rtcm2")
        if (self.drift or self.network) and not self.watched:
            raise ValueError("a network or a velocity is of no use with monitor = false")
        receivers = [each for each in self.sources() if each[0] not in ("ssr", "ephemerides")]
        for (key, address), (other, its) in combinations(receivers, 2):
            if address == its and (address.scheme != "file" or other != "base" or key != "rover"):
                raise ValueError(f"{key} and {other} are the same stream")
        if not self.second_antenna and (stray := sorted(self.model_fields_set & _OF_TWO_ANTENNAS)):
            raise ValueError(f"{stray[0]} needs a second_antenna")
        if self.lever_arm_m and (self.watched or self.rtcm2):
            raise ValueError("a reference station is its antenna, so it can have no lever_arm_m")
        if len({address.speed for _, address in self.sources()} - {None}) > 1:
            raise ValueError("a station's files replay together: give speed once, on the rover")
        for key in ("rover", "second_antenna", "base"):
            schemes = {address.scheme for name, address in receivers if name == key}
            if self.startup(key) and not schemes & {"serial", "tcp", "tcp-server"}:
                raise ValueError(f"{key}_startup needs a {key} on serial, tcp or tcp-server")
        return self
