"""From records to the search's rows: the projection of the log under a problem."""

from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.problem.encoding.axes import Grid, Options
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION
from bnb_ray.problem.evaluation.batches import COARSE, UNSIZED, Evaluated, Failure
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.outputs import LengthError
from bnb_ray.problem.statement import Statement, may_be_arrays
from bnb_ray.problem.texts import option_texts
from bnb_ray.storage.log.records import LOGARITHM, OK, column_name, entry_columns, ids_in, where


def projected(evaluator: Evaluator, records: Any) -> Evaluated:
    """The rows of the `records`, with their ids, exactly as the search first saw them.

    A record with an array that the problem has no columns for gives a void row. One of the coarse
    model gives a blank row.
    """
    encoding, problem = evaluator.encoding, evaluator.problem
    outputs, failures = outputs_of(encoding, records), _failures(records)
    coarse = where(records, "_source", COARSE) & where(records, "_error", None)
    outputs[:, coarse] = 0.0
    for name in set(may_be_arrays(problem)) - problem._lengths.keys():
        for index in np.flatnonzero((_lengths(records, name) > 1) & ~coarse).tolist():
            failures.setdefault(index, Failure(UNSIZED))
    outputs[:, list(failures)] = np.nan
    batch = evaluator.rows(designs_of(encoding, records), outputs, failures)
    batch.rows[coarse] = encoding.space.blank(encoding.space.X(batch.rows[coarse]))
    return batch._replace(ids=ids_in(records))


def loose_rows(encoding: Encoding, records: Any, X: Floats) -> Floats:
    """Rows for a surrogate to learn from, for the `records` whose designs are `X`.

    The designs may lie outside the space. An output that a record lacks is absent, and breaks no
    limit.
    """
    space, Y = encoding.space, outputs_of(encoding, records).T
    Y[:, : space.objectives] *= encoding.signs
    rows = np.column_stack([X, np.where(np.isfinite(Y), Y, ABSENT), np.zeros(len(X))])
    rows[:, VIOLATION] = space.excess(space.C(rows)).sum(axis=1)
    rows[~where(records, "_status", OK), space.variables :] = np.inf
    return rows


def designs_of(encoding: Encoding, records: Any) -> Floats:
    """The records' designs. For one that was built off its grid, the nearest design on it."""
    return encoding.space.canonical(encoding.space.legal(coordinates_of(encoding, records)))


def off_grid(encoding: Encoding, records: Any) -> Mask:
    """Which records have a value between two steps of a variable."""
    off = np.zeros(len(records), dtype=bool)
    for name, axis in encoding.axes.items():
        if isinstance(axis, Grid):
            off |= axis.coordinates(_floats(records, name)) % 1 > 0
    return off


def coordinates_of(encoding: Encoding, records: Any) -> Floats:
    """The records' designs, even if outside the space. A missing value or option gives NaN."""
    X = np.empty((len(records), encoding.space.variables))
    for j, (name, axis) in enumerate(encoding.axes.items()):
        if isinstance(axis, Options):
            options = axis.options.tolist()
            stored = option_texts(options) if axis.options.dtype == object else options
            places = {value: place for place, value in enumerate(stored)}
            X[:, j] = [places.get(each, np.nan) for each in records[column_name(name)].to_pylist()]
            continue
        exact = numbers_in(records, LOGARITHM + name)
        X[:, j] = np.where(np.isnan(exact), axis.coordinates(_floats(records, name)), exact)
    return encoding.space.canonical(X)


def outputs_of(encoding: Encoding, records: Any) -> Floats:
    """The records' named outputs, `(outputs, records)`, with NaN for no value."""
    return np.array([_floats(records, name) for name in encoding.outputs])


def lengths_in(problem: Statement, records: Any) -> dict[str, int]:
    """The lengths of the named outputs that the records show to be arrays.

    Raises LengthError if a record that did not fail has another length than the first one.
    """
    found, worked = {}, records.filter(where(records, "_error", None))
    worked = worked.filter(where(worked, "_unused", None))
    for name in may_be_arrays(problem):
        lengths = _lengths(worked, name)
        if (lengths > 1).any() and name not in problem._lengths:
            given = lengths[lengths > 0]
            if len(others := given[given != given[0]]):
                raise LengthError.of(name, int(given[0]), int(others[0]))
            found[name] = int(given[0])
    return found


def _lengths(records: Any, name: str) -> Ints:
    """How many entries of that output each record has."""
    lengths = np.isfinite(_floats(records, name)).astype(np.int64)
    for column in entry_columns(records, name):
        lengths += np.asarray(records[column].is_valid())
    return lengths


def _failures(records: Any) -> dict[int, Failure]:
    failed = np.flatnonzero(np.asarray(records["_error"].is_valid()))
    texts = (records[name].take(failed).to_pylist() for name in ("_error", "_traceback"))
    pairs = zip(failed.tolist(), *texts, strict=True)
    return {index: Failure(error, traceback or "") for index, error, traceback in pairs}


def _floats(records: Any, name: str) -> Floats:
    """The numbers in the column of one of the user's variables or outputs."""
    return numbers_in(records, column_name(name))


def numbers_in(records: Any, column: str) -> Floats:
    """The numbers in a `column`, with NaN where a record has none."""
    if records.schema.get_field_index(column) < 0:
        return np.full(len(records), np.nan)
    cells = records[column]
    if pa.types.is_string(cells.type):
        import pandas as pd

        return np.asarray(pd.to_numeric(cells.to_pandas(), errors="coerce"), dtype=float)
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(), dtype=float)
