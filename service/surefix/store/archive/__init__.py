"""The RINEX archive of the stations' observations."""
