"""Fault hypotheses, protection levels, and the one place that calls a position safe."""
