"""From tables of profiles to values on the market's steps."""
