"""The outputs of `derived` for records, and for rows that the user gives."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.given import Outputs, other_columns
from bnb_ray.problem.evaluation.rederiving import Columns, Derived, derived_at
from bnb_ray.problem.statement import ID
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.storage.log.entries import given_records
from bnb_ray.storage.log.records import ALL_FIELDS, LOGARITHM


def columns_of(records: Any) -> Columns:
    """The user's columns of the `records`, but for those that are empty."""
    columns = {}
    for name, cells in zip(records.column_names, records.columns, strict=True):
        ours = name == ID or name in ALL_FIELDS or name.startswith(LOGARITHM)
        if not ours and cells.null_count < len(cells):
            floats = pa.types.is_floating(cells.type)
            columns[name] = cells.to_numpy() if floats else _objects(cells.to_pylist())
    return columns


def _objects(cells: list[Any]) -> NDArray[Any]:
    """The cells as an array. If a text has turned a column of numbers into text, undo that."""
    numbers = [_number(cell) for cell in cells]
    mixed = any(isinstance(cell, str) for cell in numbers)
    return np.array(numbers if mixed else cells, dtype=object)


def _number(cell: Any) -> Any:
    try:
        return float(cell) if isinstance(cell, str) else cell
    except ValueError:
        return cell


def sheet_columns(sheet: Sheet, encoding: Encoding, X: Floats, given: Outputs) -> Columns:
    """All outputs in a `sheet`, whose named ones are `given`."""
    extras = other_columns(sheet, encoding, np.arange(len(sheet)))
    return columns_of(given_records(encoding, X, given.values, extras, {}, None))


def overlaid(below: Columns, above: Columns) -> Columns:
    """The cells `above`, and where those are empty, the cells `below`."""
    both = {**below, **above}
    for name in below.keys() & above.keys():
        cells = above[name]
        both[name] = np.where(
            (cells != cells) | np.equal(cells, np.array(None)), below[name], cells
        )
    return both


def with_derived(given: Outputs, derived: Derived) -> Outputs:
    """The `given` outputs, replaced by those of `derived`. Where that failed, they are NaN."""
    values = derived.values.copy()
    values[np.flatnonzero(derived.gives)[:, None], list(derived.errors)] = np.nan
    absent = values == ABSENT
    return Outputs(np.where(absent, given.values, values), given.lacking & absent)


def derived_in(sheet: Sheet, encoding: Encoding, X: Floats, given: Outputs) -> Derived:
    return derived_at(encoding, X, sheet_columns(sheet, encoding, X, given))
