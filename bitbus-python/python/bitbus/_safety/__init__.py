"""Stops Python code when its station goes to the safe state."""
