"""Surefix: real-time GNSS positioning with an error bar that is true."""

__version__ = "0.1.0"
