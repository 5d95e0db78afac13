"""Market folders and result folders."""
