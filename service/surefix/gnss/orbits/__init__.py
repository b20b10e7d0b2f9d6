"""Where each satellite is, and what its clock and its biases are."""
