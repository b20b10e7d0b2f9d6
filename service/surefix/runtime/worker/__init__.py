"""The worker's side of the service: decoders, engines and monitors, with no clock."""
