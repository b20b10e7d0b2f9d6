"""The NTRIP client."""
