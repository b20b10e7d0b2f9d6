"""Observed minus computed: the range model, differencing, the base, beacons and Doppler."""
