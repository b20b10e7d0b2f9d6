"""The settings, the way of an epoch through filter and integrity, and the record."""
