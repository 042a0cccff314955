"""Branch and bound with NSGA-II at each node."""
