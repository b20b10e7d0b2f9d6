"""What the survey commands share."""
