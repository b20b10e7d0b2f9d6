"""Integer estimation: the search, and which integers to accept."""
