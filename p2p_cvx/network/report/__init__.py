"""The network's state and prices as tables."""
