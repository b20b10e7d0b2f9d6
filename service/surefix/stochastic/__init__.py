"""Weighting models, variance components and time correlation."""
