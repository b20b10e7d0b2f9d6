"""The running service: stations, workers and their supervision."""
