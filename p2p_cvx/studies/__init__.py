"""Studies that clear a market more than once."""
