"""A spatial filter: which columns are in."""
