"""What one epoch cannot show: position, velocity, clock and signal strength cannot jump."""
