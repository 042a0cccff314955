"""Spending evaluations where models of the outputs promise most."""
