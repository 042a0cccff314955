"""Comparing runs, from their Parquet files alone.

Each function takes folders that hold runs at any depth. Unfinished, damaged and repeated runs are
named in a logged warning and left out. `reference` is a file of objective values to measure
against, in place of the true front of a built-in problem or the merged best of the runs.
"""

from bnb_ray.analysis.api import compare, rank_tests, score_runs, write_report

__all__ = ["compare", "rank_tests", "score_runs", "write_report"]
