"""The event loop's side of the service: connections, alarms, outlets and supervision."""
