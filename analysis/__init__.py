"""Explaining one run, and comparing several, from their Parquet files alone.

`Surrogate` and `diagnose` take one run. The other functions take folders that hold runs at any
depth. They leave out unfinished, damaged and repeated runs, and name them in a logged warning.
Their `reference` is a file of objective values to measure against. Without it, they use the true
front of a built-in problem, or else the merged best of the runs.
"""

import importlib as _importlib
import typing as _typing

from bnb_ray.analysis.api import compare, rank_tests, score_runs, write_report

if _typing.TYPE_CHECKING:
    from bnb_ray.analysis.diagnosis.verdict import diagnose
    from bnb_ray.analysis.surrogate import Surrogate

__all__ = ["Surrogate", "compare", "diagnose", "rank_tests", "score_runs", "write_report"]

# These are imported on first use, so that `--help` is quick.
_HOMES = {"Surrogate": "surrogate", "diagnose": "diagnosis.verdict"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
