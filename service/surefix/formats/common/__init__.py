"""What several formats share: text fields, size limits, product grids and lock counts."""
