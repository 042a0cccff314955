"""Putting told values back into the tables, where the search's rows cannot hold them.

If a design was built off its grid, the search has the nearest design on the grid. If a design
failed, the search has none of the outputs that were measured.
"""

from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.numerics.keys import keys_of
from bnb_ray.problem.encoding.axes import Grid
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.storage.log.log import Log, matching_ids
from bnb_ray.storage.log.projection import numbers_in, off_grid
from bnb_ray.storage.log.records import (
    FAILED,
    GIVEN,
    column_name,
    ids_in,
    where,
    with_cells,
    with_ids,
)


def records(log: Log) -> Any:
    """The log's records that hold more than their rows do, or None if there are none."""
    table = log.table()
    table = table.filter(where(table, "_host", None) & where(table, "_unused", None))
    failed = where(table, "_status", FAILED) & ~where(table, "_source", GIVEN)
    table = table.filter(failed | off_grid(log.evaluator.encoding, table))
    return table if len(table) else None


def evaluated(encoding: Encoding, table: Any, ids: Ints, told: Any) -> Any:
    """The `table`, whose rows have these `ids`, with the values of the `told` records."""
    at = np.flatnonzero(np.isin(ids, ids_in(told)))
    told = with_ids(told, ids[at])
    for name in _stepped(encoding):
        table = with_cells(table, name, at, told[column_name(name)].to_pylist())
    for name in encoding.outputs:
        values = numbers_in(told, column_name(name))
        given = np.isfinite(values)
        table = with_cells(table, name, at[given], values[given].tolist())
    return table


def front(encoding: Encoding, table: Any, rows: Floats, shown: Evaluated, told: Any) -> Any:
    """The `table` of the front's `rows`, as built. `shown` are the rows of `evaluated`.

    A noisy design has the mean of the values with which its replicates were built.
    """
    space = encoding.space
    if not space.noisy:
        return evaluated(encoding, table, matching_ids(rows, [shown]), told)
    keys, built = keys_of(space.X(shown.rows)), np.isin(shown.numbers, ids_in(told))
    wanted = keys_of(space.X(rows))
    at = np.flatnonzero(np.isin(wanted, keys[built]))
    for name in _stepped(encoding):
        values = encoding.design_columns(space.X(shown.rows))[name].copy()
        values[built] = np.nan_to_num(
            numbers_in(with_ids(told, shown.numbers[built]), column_name(name))
        )
        active = at[np.asarray(table[name].is_valid())[at]]
        means = np.array([values[keys == key].mean() for key in wanted[active]])
        means = means.round() if values.dtype.kind == "i" else means
        table = with_cells(table, name, active, means.astype(values.dtype).tolist())
    return table


def _stepped(encoding: Encoding) -> list[str]:
    return [name for name, axis in encoding.axes.items() if isinstance(axis, Grid)]
