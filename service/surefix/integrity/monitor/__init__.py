"""Watching a reference station: has it moved, and how good are its data?"""

from surefix.integrity.monitor.station import CONDITIONS, MonitorSettings, StationMonitor

__all__ = ["CONDITIONS", "MonitorSettings", "StationMonitor"]
