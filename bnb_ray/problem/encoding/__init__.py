"""Designs as the numbers that the search works on."""
