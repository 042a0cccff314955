"""The designs a user gives in `start`, as numbers."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding import Encoding
from bnb_ray.problem.identity import stable_repr
from bnb_ray.problem.space import REAL
from bnb_ray.problem.tables.columns import matching_headers, read_columns

# An error lists no more of a variable's options than this.
_LISTED = 10


def start_designs(encoding: Encoding, start: Any) -> Floats:
    """`(designs, variables)` from a DataFrame, a list of dicts, one dict, or a table's path.

    Other columns are ignored. A missing variable or an illegal value raises InputError.
    """
    import pandas as pd

    space = encoding.space
    if isinstance(start, str | os.PathLike):
        labels = [name for name, options in encoding.options.items() if options.dtype.kind in "UO"]
        start = read_columns(Path(start).expanduser(), encoding.problem.variables, text=labels)
    if isinstance(start, Mapping) and not all(np.ndim(cells) for cells in start.values()):
        start = [start]
    try:
        table = pd.DataFrame(start, dtype=object)
    except (TypeError, ValueError):
        raise InputError(
            f"start={start!r:.60}: give a DataFrame, a list of dicts, a Result or a path"
        ) from None
    X = np.empty((len(table), space.variables))
    headers = matching_headers("start", encoding.problem.variables if len(table) else (), table)
    for column, (name, header) in enumerate(headers.items()):
        given = table[header].tolist()
        lower, upper = space.lower[column], space.upper[column]
        if name in encoding.options:
            options = encoding.options[name]
            X[:, column] = _positions(given, options)
            wanted = "one of its options: " + ", ".join(map(repr, options[:_LISTED].tolist()))
            wanted += f" and {len(options) - _LISTED:,} more" * (len(options) > _LISTED)
        else:
            X[:, column] = [v if isinstance(v, numbers.Real) else np.nan for v in given]
            kind = "number" if space.kinds[column] == REAL else "whole number"
            wanted = f"a {kind} from {lower:g} to {upper:g}"
        values = X[:, column]
        legal = (values >= lower) & (values <= upper)
        legal &= (space.kinds[column] == REAL) | (values == np.rint(values))
        if not legal.all():
            row = int(legal.argmin())
            raise InputError(f"start, design {row + 1}: {name}={given[row]!r}: give {wanted}")
    return X + 0.0


def _positions(given: list[Any], options: Any) -> list[float]:
    """Each value's position among `options`, matched as a value or as stored text; else NaN."""

    def names(value: Any) -> list[str]:
        if isinstance(value, float | np.floating | np.integer):
            value = int(value) if float(value).is_integer() else float(value)
        return [stable_repr(value), str(value)]

    spelt = [names(option) for option in options.tolist()]
    positions = {each[way]: index for way in (1, 0) for index, each in enumerate(spelt)}
    return [next((positions[n] for n in names(value) if n in positions), np.nan) for value in given]
