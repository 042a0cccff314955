"""Pareto local search over the discrete variables."""
