"""The service's configuration: a TOML file, checked as a whole before anything starts."""

from surefix.config.reading import load, parse
from surefix.config.schema import Config
from surefix.config.station import StationConfig

__all__ = ["Config", "StationConfig", "load", "parse"]
