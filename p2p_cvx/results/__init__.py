"""A cleared market as labelled tables, in the user's units."""
