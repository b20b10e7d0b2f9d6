"""`surefix site`: a new station's coordinates from its own phase."""
