"""Galileo's High Accuracy Service, from the E6-B pages of any receiver."""

from surefix.formats.has.decoder import HasDecoder

__all__ = ["HasDecoder"]
