"""A simulated sky, harbour and receivers with known truth."""
