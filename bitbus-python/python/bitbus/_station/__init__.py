"""A station whose handlers are Python functions."""
