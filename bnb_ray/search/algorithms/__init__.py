"""The three algorithms, and the opening that they share."""
