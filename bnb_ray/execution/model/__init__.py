"""Calling the model: in a process of its own, within a time limit, with the opening checks."""
