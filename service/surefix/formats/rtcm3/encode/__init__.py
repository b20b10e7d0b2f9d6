"""Events to RTCM 3 frames."""

from surefix.formats.rtcm3.encode.ephemerides import encode_ephemeris
from surefix.formats.rtcm3.encode.msm import LockTimer, encode_msm
from surefix.formats.rtcm3.encode.ssr import encode_combined_ssr, encode_ssr
from surefix.formats.rtcm3.encode.station import encode_clock, encode_station

__all__ = [
    "LockTimer",
    "encode_clock",
    "encode_combined_ssr",
    "encode_ephemeris",
    "encode_msm",
    "encode_ssr",
    "encode_station",
]
