"""Protection levels, monitors and the alarm state machine."""
