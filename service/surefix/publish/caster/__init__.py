"""An NTRIP caster that serves only the stations that are sound."""
