"""Planning, calibration and static surveys."""
