"""Square-root filtering, testing and integer estimation: linear algebra that knows no GNSS."""
