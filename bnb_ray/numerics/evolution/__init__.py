"""Variation and survival for evolution with several operators."""
