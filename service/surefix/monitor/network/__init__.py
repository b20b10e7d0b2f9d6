"""Reference stations that are watched against each other."""
