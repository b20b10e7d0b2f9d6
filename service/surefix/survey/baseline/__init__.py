"""A static baseline under the segmented stochastic model of Satirapod, Wang and Rizos (2001)."""
