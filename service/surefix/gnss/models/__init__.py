"""What lies between a satellite and an antenna: path, atmosphere, antennas, attitude and tides."""
