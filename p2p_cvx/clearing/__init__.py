"""Clear a market: compile it, run a method, hold the network's limits, and report."""
