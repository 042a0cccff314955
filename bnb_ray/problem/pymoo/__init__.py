"""Adapters from and to pymoo's problems."""
