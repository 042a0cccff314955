"""Calling the model: in its own process, within a time limit, and with retries."""
