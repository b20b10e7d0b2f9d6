"""Time, signals, frames, orbits, atmosphere, antennas and tides."""
