"""Spending evaluations where surrogates of the outputs expect the most improvement."""
