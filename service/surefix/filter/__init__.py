"""The positioning filter: its states, how they move in time, and what it learns."""
