"""History and alarms in SQLite."""
