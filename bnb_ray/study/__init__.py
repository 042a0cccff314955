"""A run: its core, the two loops over it, and what it shows while it goes."""
