"""From a market's templates to the game that every method plays."""
