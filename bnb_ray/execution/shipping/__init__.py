"""Sending a problem to another process."""
