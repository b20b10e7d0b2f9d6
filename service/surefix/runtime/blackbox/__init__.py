"""The black box: recording what the service received, and replaying it."""
