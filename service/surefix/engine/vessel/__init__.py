"""What a second antenna gives: heading, the reference point, and a test for spoofing."""
