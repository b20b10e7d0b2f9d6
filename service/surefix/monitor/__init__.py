"""Reference stations: whether they have moved, how they track, and the corrections they serve."""
