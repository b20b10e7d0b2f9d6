"""A station's bases: what is known of each, and which one serves."""
