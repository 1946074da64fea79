"""A master, as a script uses it."""
