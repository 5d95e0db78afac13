"""What a market is: devices, agents, links, the grid contract and the network's settings."""
