"""The driver loop and the places where solves run."""
