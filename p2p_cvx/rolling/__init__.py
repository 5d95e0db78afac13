"""Day-after-day operation: a long market cleared one window at a time."""
