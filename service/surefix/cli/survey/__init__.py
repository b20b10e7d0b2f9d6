"""The survey commands."""
