"""Septentrio SBF: raw measurements, navigation data and the receiver's own status."""

from surefix.formats.sbf.decoder import SbfDecoder

__all__ = ["SbfDecoder"]
