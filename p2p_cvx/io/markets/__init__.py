"""Market folders."""
