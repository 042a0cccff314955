"""Checks of the model: that it is the same on resuming, and that it still works."""
