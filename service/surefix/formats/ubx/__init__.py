"""u-blox UBX: raw measurements, navigation data and the receiver's own fix."""

from surefix.formats.ubx.decoder import UbxDecoder

__all__ = ["UbxDecoder"]
