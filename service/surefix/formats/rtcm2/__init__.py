"""RTCM 2: pseudorange corrections, as radio beacons and older reference stations send them."""

from surefix.formats.rtcm2.decode import Rtcm2Decoder, redate
from surefix.formats.rtcm2.encode import Rtcm2Encoder

__all__ = ["Rtcm2Decoder", "Rtcm2Encoder", "redate"]
