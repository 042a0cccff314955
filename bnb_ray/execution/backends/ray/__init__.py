"""Solves and evaluations as Ray tasks, with the archive in an actor."""
