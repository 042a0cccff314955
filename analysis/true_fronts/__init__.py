"""Exact fronts of the built-in problems."""
