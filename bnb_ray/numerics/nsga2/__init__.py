"""NSGA-II's kernels."""
