"""Records as Arrow tables in the user's terms. `docs/results.md` describes each column."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bnb_ray.arrays import Ints, Mask
from bnb_ray.problem.evaluation.batches import (
    COARSE,
)
from bnb_ray.problem.statement import FOLDER, ID, KNOWN

# The values of `_status`.
OK, FAILED, PENDING, OUTAGE, CORRECTED = "ok", "failed", "pending", "outage", "corrected"
# The values of `_source` other than the labels of solves.
CHECK, GIVEN, TOLD, RELATED = "check", "known", "told", "related"
# The columns that every record has, after its id, its variables and its outputs.
FIELDS = {
    "_status": pa.string(),
    "_source": pa.string(),
    "_started": pa.timestamp("ms", "UTC"),
    "_seconds": pa.float64(),
    "_host": pa.string(),
    "_folder": pa.string(),
    "_error": pa.string(),
    "_traceback": pa.string(),
    "_counted": pa.bool_(),
    "_solve": pa.int64(),
    "_position": pa.int64(),
}
# The columns that a log has only if it has known rows, replicates or corrections.
OPTIONAL_FIELDS = {
    "_origin": pa.string(),
    "_constants": pa.string(),
    "_measured": pa.bool_(),
    "_unused": pa.string(),
    "_why": pa.string(),
    "_again": pa.bool_(),
    "_of": pa.int64(),
}
ALL_FIELDS = FIELDS | OPTIONAL_FIELDS
# The `_solve` and the `_position` of a record that has none.
NO_SOLVE = -1
# The search holds a `log` real as its logarithm, which its rounded value does not give back
# exactly. The logarithm has a column with this prefix.
LOGARITHM = "_ln."
# This prefix is added to a user's name if one of the log's own columns has that name.
RENAMED = "user."


def column_name(name: str) -> str:
    """The log's name for one of the user's variables or outputs."""
    ours = name == ID or name in ALL_FIELDS or name.startswith(LOGARITHM)
    return RENAMED + name if ours else name


def records_from(evaluated: Any, ids: Ints) -> Any:
    """The records behind a table like `evaluated`. What that does not show is null."""
    columns = dict(zip(evaluated.column_names, evaluated.columns, strict=True))
    errors, known = columns.pop("_error"), known_in(evaluated)
    del columns["_violation"]
    if known.any():
        del columns[KNOWN]
    fields = {
        "_status": pc.if_else(errors.is_valid(), FAILED, OK),
        "_source": pc.if_else(pa.array(known), GIVEN, pa.scalar(None, pa.string())),
        "_error": errors,
        "_counted": pa.array(~known),
        **dict.fromkeys(("_solve", "_position"), pa.repeat(NO_SOLVE, len(ids))),
    }
    if has_folders(evaluated):
        fields[FOLDER] = columns.pop(FOLDER)
    users = {column_name(name): cells for name, cells in columns.items()}
    return completed({ID: pa.array(ids), **users, **fields})


def known_in(evaluated: Any) -> Mask:
    """Which rows of a table like `evaluated` were given as known."""
    names = evaluated.column_names
    # A problem that was given no known rows may use that name for a column of its own.
    if KNOWN in names[names.index("_error") :]:
        return np.asarray(evaluated[KNOWN], dtype=bool)
    return np.zeros(len(evaluated), dtype=bool)


def has_folders(evaluated: Any) -> bool:
    """Whether a table like `evaluated` has our column `_folder`, and not one of the problem's."""
    names = evaluated.column_names
    return FOLDER in names[names.index("_error") :]


def folders_in(records: Any) -> dict[int, str]:
    """The folders of the records that have one, by id."""
    located = records.select([ID, FOLDER]).drop_null()
    return dict(zip(located[ID].to_pylist(), located[FOLDER].to_pylist(), strict=True))


def completed(columns: dict[str, Any]) -> Any:
    """A table of records with these columns in the log's order, and null in the other `FIELDS`."""
    count = len(columns[ID])
    own = {name: cells for name, cells in columns.items() if name.startswith(LOGARITHM)}
    users = {
        name: cells for name, cells in columns.items() if name not in ALL_FIELDS and name not in own
    }
    fields = {
        name: columns[name].cast(kind) if name in columns else pa.nulls(count, kind)
        for name, kind in ALL_FIELDS.items()
        if name in FIELDS or name in columns
    }
    # Until an output was known to be an array it had a single column, which stayed empty.
    for name in [name for name in users if f"{name}[1]" in users]:
        if pc.all(pc.is_null(users[name], nan_is_null=True), min_count=0).as_py():
            del users[name]
    return pa.table(users | fields | own)


def merged(tables: Sequence[Any]) -> Any:
    """The records of all `tables`, by rising id. Of several with one id, the last is kept.

    An output that is a number in one table and a text in another becomes text.
    """
    kinds: dict[str, Any] = {}
    for table in tables:
        for column in table.schema:
            kinds[column.name] = _common(kinds.get(column.name, pa.null()), column.type)
    alike = []
    for table in tables:
        differs = any(each.type != kinds[each.name] for each in table.schema)
        schema = pa.schema([(name, kinds[name]) for name in table.column_names])
        alike.append(table.cast(schema, safe=False) if differs else table)
    whole = pa.concat_tables(alike, promote_options="default")
    ids = ids_in(whole)
    if not (ids[1:] > ids[:-1]).all():
        whole = whole.take(len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1])
    return completed(dict(zip(whole.column_names, whole.combine_chunks().columns, strict=True)))


def ids_in(table: Any) -> Ints:
    return np.asarray(table[ID].to_numpy(), dtype=np.int64)


def where(table: Any, name: str, *values: Any) -> Mask:
    """Whether each record has one of the `values` in the column `name`."""
    cells = field(table, name)
    return np.asarray(pc.is_in(cells, pa.array(values, cells.type)), dtype=bool)


def field(table: Any, name: str) -> Any:
    """A column of the records. An optional field that the table lacks is null throughout."""
    if table.schema.get_field_index(name) < 0:
        return pa.chunked_array([pa.nulls(len(table), OPTIONAL_FIELDS[name])])
    return table[name]


def with_fields(records: Any, **fields: Any) -> Any:
    """The `records` with these fields set, each to one value or to a value for each record."""
    columns = dict(zip(records.column_names, records.columns, strict=True))
    for name, value in fields.items():
        kind = pa.int64() if name == ID else ALL_FIELDS[name]
        if isinstance(value, list | np.ndarray):
            columns[name] = pa.array(value, kind)
        else:
            columns[name] = pa.repeat(pa.scalar(value, kind), len(records))
    return completed(columns)


def with_cells(records: Any, name: str, at: Ints, cells: list[Any]) -> Any:
    """The `records` with these `cells` in the rows `at` of a column."""
    column, places = records[name], np.arange(len(records))
    places[at] = len(records) + np.arange(len(at))
    both = pa.chunked_array([*column.chunks, pa.array(cells, column.type)], column.type)
    return records.set_column(records.schema.get_field_index(name), name, both.take(places))


def free_results(table: Any) -> Mask:
    """Which records are results that cost nothing: known rows that are in use, and replicates."""
    in_use = where(table, "_unused", None) & where(table, "_status", OK, FAILED)
    return where(table, "_source", GIVEN, TOLD) & in_use


def coarse_calls(table: Any) -> Mask:
    """Which records are calls of the coarse model that the budget pays for."""
    paid = where(table, "_status", OK, FAILED) & ~where(table, "_position", NO_SOLVE)
    return where(table, "_source", COARSE) & paid


def with_ids(table: Any, ids: Ints) -> Any:
    """The records that have these `ids`, in that order. One that the table lacks is left out."""
    return table.take(pc.index_in(pa.array(ids), table[ID].combine_chunks()).drop_null())


def entry_columns(table: Any, name: str) -> list[str]:
    """The columns `name[0]`, `name[1]` and so on that the table has."""
    entry = re.compile(rf"{re.escape(name)}\[[0-9]+\]")
    return [
        f"{name}[{k}]" for k in range(sum(bool(entry.fullmatch(n)) for n in table.column_names))
    ]


def _common(first: Any, second: Any) -> Any:
    if first == second or pa.types.is_null(second):
        return first
    if pa.types.is_null(first):
        return second
    return pa.string() if pa.string() in (first, second) else pa.float64()
