"""The navigation messages as the satellites send them, from the raw pages of any receiver."""
