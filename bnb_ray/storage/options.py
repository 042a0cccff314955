"""What became of each option of the discrete choices: `Result.options`."""

import json
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Ints
from bnb_ray.problem.encoding.axes import Options
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.texts import option_texts, stable_repr
from bnb_ray.search.facts.findings import OPTION_FATES
from bnb_ray.search.strategies.surrogate.branches import Branches

# Of a variable with more options than this, only those that were tried are listed.
MOST_LISTED = 200
ON_FRONT, NOT_BOUNDED = "on the front", "not bounded"
_COLUMNS = ("variable", "option", "tried", "feasible", "on_front", "fate", "since")


def stored_bounds(encoding: Encoding, bounds: Ints) -> str:
    """The verdicts on options as JSON, from the facts' `option_bounds`.

    For each variable it lists each option, its fate, and the evaluations when that was decided.
    """
    space, axes, stored = encoding.space, list(encoding.axes.items()), {}
    for column in np.unique(Branches(space).columns).tolist():
        (name, axis), first, last = axes[column], space.lower[column], space.upper[column]
        places = np.arange(first, last + 1) if last - first < MOST_LISTED else np.empty(0)
        labels = axis.values(places).tolist()
        if isinstance(axis, Options) and axis.options.dtype == object and labels:
            labels = option_texts(labels)
        fates: list[list[Any]] = [[label, NOT_BOUNDED, None] for label in labels]
        for _, least, most, fate, since in bounds[bounds[:, 0] == column].tolist():
            for index in np.flatnonzero((least <= places) & (places <= most)).tolist():
                fates[index][1:] = OPTION_FATES[fate], since
        stored[name] = fates
    return json.dumps(stored)


def option_table(run: dict[str, Any], evaluated: pd.DataFrame, front: pd.DataFrame) -> pd.DataFrame:
    variables = {each["name"]: each for each in json.loads(run["definition"])["variables"]}
    if run.get("option_bounds"):
        stored = json.loads(run["option_bounds"])
    else:
        # Earlier releases stored no bounds.
        kinds = ("binary", "choice", "catalogue")
        stored = {
            n: [] for n, v in variables.items() if v["kind"] in kinds and not v.get("ordered")
        }
    rows, feasible = [], evaluated[evaluated["_violation"] == 0]
    for name, listed in stored.items():
        counts = [_counts(table[name], variables[name]) for table in (evaluated, feasible, front)]
        fates = {option: verdict for option, *verdict in listed}
        for option in dict.fromkeys([*fates, *counts[0]]):
            verdict = [ON_FRONT, None] if counts[2].get(option) else fates.get(option)
            numbers = (each.get(option, 0) for each in counts)
            rows.append((name, option, *numbers, *(verdict or (NOT_BOUNDED, None))))
    whole = dict.fromkeys(_COLUMNS[2:5], "int64") | {"since": "Int64"}
    return pd.DataFrame(rows, columns=list(_COLUMNS), dtype=object).astype(whole)


def _counts(cells: "pd.Series[Any]", variable: dict[str, Any]) -> dict[Any, int]:
    """How often each option occurs. The empty cells of an inactive variable are not counted."""
    if cells.dtype == object and variable["kind"] == "choice":
        cells = cells.dropna() if "when" in variable else cells
        cells = cells.map(lambda cell: cell if isinstance(cell, str) else stable_repr(cell))
    return cells.value_counts().to_dict()
