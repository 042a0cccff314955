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


def start_designs(encoding: Encoding, start: Any) -> Floats:
    """`(designs, variables)` from a DataFrame, a list of dicts, one dict, or a table's path.

    Other columns are ignored. A missing variable or an illegal value raises InputError.
    """
    import pandas as pd

    space = encoding.space
    if isinstance(start, str | os.PathLike):
        start = _read(encoding, Path(start).expanduser())
    if isinstance(start, Mapping) and not all(np.ndim(cells) for cells in start.values()):
        start = [start]
    try:
        table = pd.DataFrame(start, dtype=object)
    except (TypeError, ValueError):
        raise InputError(
            f"start={start!r:.60}: give a DataFrame, a list of dicts, a Result or a path"
        ) from None
    X = np.empty((len(table), space.variables))
    for column, name in enumerate(encoding.problem.variables if len(table) else ()):
        if name not in table:
            raise InputError(f"start has no column {name!r}: give every variable of each design")
        given = table[name].tolist()
        lower, upper = space.lower[column], space.upper[column]
        if name in encoding.options:
            X[:, column], wanted = _positions(given, encoding.options[name]), "one of its options"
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


def _read(encoding: Encoding, path: Path) -> Any:
    from bnb_ray.problem.tables.columns import read_columns

    labels = [name for name, options in encoding.options.items() if options.dtype.kind in "UO"]
    columns = read_columns(path, encoding.problem.variables, text=labels)
    for name in encoding.problem.variables:
        if name not in columns:
            raise InputError(f"start={path} has no column {name!r}: head one exactly so")
    return columns


def _positions(given: list[Any], options: Any) -> list[float]:
    """Each value's position among `options`, matched as a value or as stored text; else NaN."""

    def names(value: Any) -> list[str]:
        if isinstance(value, float | np.floating | np.integer):
            value = int(value) if float(value).is_integer() else float(value)
        return [stable_repr(value), str(value)]

    spelt = [names(option) for option in options.tolist()]
    positions = {each[way]: index for way in (1, 0) for index, each in enumerate(spelt)}
    return [next((positions[n] for n in names(value) if n in positions), np.nan) for value in given]
