"""NMEA 0183: positions, their quality and alerts for the bridge."""

from surefix.formats.nmea.position import SENTENCES, encode_record

__all__ = ["SENTENCES", "encode_record"]
