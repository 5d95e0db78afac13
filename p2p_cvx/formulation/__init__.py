"""From a market to its game, and from the game's solution back to tables."""
