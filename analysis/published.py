"""The paper's results table, and which groups of runs repeat one of its rows."""

import dataclasses
import functools
import importlib.resources
from typing import Any

import pandas as pd

from bnb_ray import problems
from bnb_ray.analysis.grouping import Group
from bnb_ray.analysis.runs import Run
from bnb_ray.settings import LEVELS, checked_settings

CREDIT = (
    'Published figures: Jaber, Lafon and Younes, "A Branch and Bound Based on NSGAII Algorithm '
    'for Multi-Objective Mixed Integer Non Linear Optimization Problems".'
)
RECONSTRUCTION = (
    "This problem is a reconstruction: the paper's constants and tables are unpublished, so its "
    "figures cannot be compared with these."
)
FIGURES = ("evaluations", "onvg", "purity", "distance", "relative_spread", "investment_ratio")


@functools.cache
def published_table() -> pd.DataFrame:
    """The paper's table, with one row for each problem and tuning."""
    with (importlib.resources.files(__package__) / "published.csv").open("rb") as stream:
        return pd.read_csv(stream, comment="#")


def is_reconstruction(run: Run) -> bool:
    """Whether the run solved a built-in problem whose data the paper does not give."""
    table = published_table()
    return run.record["builtin"] and run.record["problem"] in set(
        table["problem"][~table["comparable"]]
    )


def published_figures(group: Group) -> dict[str, Any]:
    """The `published_*` columns, if the group ran one of the paper's rows unchanged."""
    run, settings = group.runs[0], group.settings
    row_key = (run.record["problem"], settings["algorithm"], settings["tuning"])
    rows = published_table().set_index(["problem", "algorithm", "tuning"]).to_dict("index")
    if not run.record["builtin"] or row_key not in rows:
        return {}
    tuning = dataclasses.asdict(checked_settings({"tuning": settings["tuning"]}).tuning)
    unchanged = run.constants == problems.get(run.record["problem"]).constants and all(
        settings[f"tuning.{level}.{size}"] == value
        for level in LEVELS
        for size, value in tuning[level].items()
        if value is not None
    )
    cut_short = any(
        member.record["status"] != "infeasible"
        and (
            not member.record["finished"]
            or member.record["status"] == "max_nodes"
            or (member.record["status"] == "budget" and settings["budget"] is not None)
        )
        for member in group.runs
    )
    if cut_short or not unchanged:
        return {}
    return {f"published_{name}": value for name, value in rows[row_key].items()}
