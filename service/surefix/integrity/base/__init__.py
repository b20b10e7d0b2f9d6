"""The base as a suspect: whether it is at rest, and whether it is where it says."""
