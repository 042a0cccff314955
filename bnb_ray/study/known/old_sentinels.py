"""Removing sentinels from an earlier run's log, so that looser limits cannot make them results."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.digits import is_short
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.search.sentinels import sentinels_in, without_sentinels
from bnb_ray.storage.derived import stated_space
from bnb_ray.storage.log.records import OK, column_name


def without_old_sentinels(log: pd.DataFrame, definition: Mapping[str, Any]) -> pd.DataFrame:
    """The `log`, with no value where the model returned a sentinel for a skipped simulation.

    Sentinels are recognised as the run itself did, under the limits of its own `definition`.
    """
    space = stated_space(definition)
    named = [
        column_name(e["name"]) for e in (*definition["objectives"], *definition["constraints"])
    ]
    if not definition["constraints"] or not {*named, "_error"} <= set(log):
        return log
    log = log.reset_index(drop=True)
    own = log[log["_error"].isna() & log.get("_unused", pd.Series(None, log.index)).isna()]
    own = own[own.get("_status", pd.Series(OK, own.index)) == OK]
    values = np.nan_to_num(own[named].to_numpy(float), nan=ABSENT, posinf=ABSENT, neginf=ABSENT)
    violations = space.violation(values[:, space.objectives :])
    rows = np.column_stack([np.zeros(len(own)), values, violations])
    filled = space.Y(without_sentinels(space, rows, sentinels_in(space, rows))) != values
    filled |= _round_among_others(values, violations > 0) & (
        np.arange(len(named)) < space.objectives
    )
    if not (skipped := filled.any(axis=1)).any():
        return log
    for name, column in zip(named, filled.T, strict=True):
        log.loc[own.index[column], name] = np.nan
    # Any other output that has one value for these designs, and for no others, is a sentinel too.
    variables = [each["name"] for each in definition["variables"]]
    for name in own.select_dtypes(float).columns.difference([*named, *variables]):
        seen = own[name][skipped].unique()
        constant = (
            len(seen) == 1 and skipped.sum() > 1 and not (own[name][~skipped] == seen[0]).any()
        )
        if constant and not name.startswith(("_", *(f"{each}." for each in variables))):
            log.loc[own.index[skipped], name] = np.nan
    return log


def _round_among_others(values: Floats, infeasible: Mask) -> Mask:
    """Find values like 0, -1 or 9999 in columns whose feasible values all have more digits.

    The search would need more evidence to call them sentinels. But here a missed one could reach
    the front.
    """
    looks = np.vectorize(
        lambda v: bool(re.fullmatch(r"-?(0|1|9\.9+)e.*", np.format_float_scientific(v, trim="-"))),
        otypes=[bool],
    )
    found = np.zeros(values.shape, dtype=bool)
    if (~infeasible).any():
        found[infeasible] = looks(values[infeasible]) & ~is_short(values[~infeasible], 6).any(
            axis=0
        )
    return found
