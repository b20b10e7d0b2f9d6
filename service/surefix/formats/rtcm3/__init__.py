"""RTCM 3: observations, ephemerides, station descriptions and state-space corrections."""
