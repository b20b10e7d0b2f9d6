"""Files on disk to dated, paired epochs: opening, unpacking and summaries."""
