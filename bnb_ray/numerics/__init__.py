"""Numerical methods. They know nothing of the search that uses them."""
