"""Making records of evaluated batches, and of rows that a user gave."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.axes import Logarithmic
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.batches import (
    COARSE,
    FOLDER_OUTPUT,
    UNSIZED,
    Details,
    Evaluated,
    Extras,
    Failure,
    joined,
)
from bnb_ray.problem.statement import FOLDER, ID
from bnb_ray.storage.log.records import (
    FAILED,
    FIELDS,
    LOGARITHM,
    NO_SOLVE,
    OK,
    RENAMED,
    column_name,
    completed,
)
from bnb_ray.storage.tables import design_arrays, output_arrays


class Entry(NamedTuple):
    """A batch that has its ids, and the other fields of its records.

    Attributes:
        source: What asked for the designs, which becomes their `_source`.
        counted: Whether they count against the budget.
        solve, positions: The number of the solve that asked for them, and their positions in it.
        host: Where they were evaluated. It is None if they were told or given.
        status: The status of all of them. If it is None, each is `ok` or `failed`.
    """

    batch: Evaluated
    source: str | None
    counted: bool = False
    solve: int | None = None
    positions: Ints | None = None
    host: str | None = None
    status: str | None = None

    def chosen(self, indices: Ints) -> "Entry":
        positions = None if self.positions is None else self.positions[indices]
        return self._replace(batch=self.batch.chosen(indices), positions=positions)


def records_of(encoding: Encoding, entries: Sequence[Entry]) -> Any:
    """The table of the `entries`, in their order."""
    none = Evaluated(encoding.space.no_rows(), {})
    batch = joined([none, *(_detailed(entry.batch) for entry in entries)])
    counts, X = [len(entry.batch.rows) for entry in entries], encoding.space.X(batch.rows)
    owners = pa.array(np.repeat(np.arange(len(entries)), counts))

    def shared(name: str, values: list[Any]) -> Any:
        return pa.array(values, FIELDS[name]).take(owners)

    designs = design_arrays(encoding, X)
    outputs = output_arrays(encoding, batch.rows)
    extras = dict(batch.details.extras) if batch.details else {}
    folders = extras.pop(FOLDER_OUTPUT, None)
    for name, (at, values) in _spread(extras).items():
        name = RENAMED + name if name in designs else name
        outputs[name] = _overlaid(outputs.get(name), len(X), at, values)
    columns = {column_name(name): cells for name, cells in (designs | outputs).items()}
    fields = _failure_fields(batch) | _time_fields(batch)
    if folders is not None:
        fields[FOLDER] = _overlaid(None, len(X), *folders)
    fields["_status"] = pc.coalesce(
        shared("_status", [entry.status for entry in entries]),
        pc.if_else(fields["_error"].is_valid(), FAILED, OK),
    )
    for name in ("source", "host", "counted"):
        fields[f"_{name}"] = shared(f"_{name}", [getattr(entry, name) for entry in entries])
    if any(entry.source == COARSE for entry in entries):
        fields["_unused"] = shared(
            "_source", [COARSE if e.source == COARSE else None for e in entries]
        )
    positions = [
        np.full(n, NO_SOLVE) if e.positions is None else e.positions
        for e, n in zip(entries, counts, strict=True)
    ]
    fields["_position"] = pa.array(np.concatenate([np.empty(0, dtype=np.int64), *positions]))
    fields["_solve"] = shared("_solve", [NO_SOLVE if e.solve is None else e.solve for e in entries])
    for j, (name, axis) in enumerate(encoding.axes.items()):
        if isinstance(axis, Logarithmic):
            fields[LOGARITHM + name] = pa.array(X[:, j])
    return completed({ID: pa.array(batch.numbers), **columns, **fields})


def given_records(
    encoding: Encoding,
    X: Floats,
    outputs: Floats,
    extras: Extras,
    failures: dict[int, Failure],
    source: str | None,
) -> Any:
    """Records, with no ids yet, for the designs `X` and the named `outputs` that a user gave.

    `outputs` is `(outputs, designs)`, with NaN for no value. A failed design keeps those it has.
    """
    numbered = [(np.flatnonzero(~np.isnan(values)), values) for values in outputs]
    named = {name: (at, v[at]) for name, (at, v) in zip(encoding.outputs, numbered, strict=True)}
    details = Details.of_call(len(X), np.nan, np.nan, extras | named)
    batch = Evaluated(encoding.space.void(X), failures, None, details)
    return records_of(encoding, [Entry(batch, source)])


def _detailed(batch: Evaluated) -> Evaluated:
    if batch.details is not None:
        return batch
    return batch._replace(details=Details.of_call(len(batch.rows), np.nan, np.nan, {}))


def _failure_fields(batch: Evaluated) -> dict[str, Any]:
    """The columns `_error` and `_traceback`. An array that had no columns yet is no failure."""
    failed = {at: each for at, each in batch.failures.items() if each.error != UNSIZED}
    places = np.full(len(batch.rows), -1)
    places[list(failed)] = np.arange(len(failed))
    which = pa.array(places, mask=places < 0)
    errors = [each.error for each in failed.values()]
    tracebacks = [each.traceback or None for each in failed.values()]
    texts = {"_error": errors, "_traceback": tracebacks}
    return {name: pa.array(each, pa.string()).take(which) for name, each in texts.items()}


def _time_fields(batch: Evaluated) -> dict[str, Any]:
    if batch.details is None:
        return {}
    times = batch.details.started, batch.details.seconds
    started, seconds = (np.broadcast_to(each, len(batch.rows)) for each in times)
    untimed = np.isnan(started)
    milliseconds = (np.where(untimed, 0, started) * 1e3).astype(np.int64)
    # Digits below a microsecond mean nothing, and would not compress.
    rounded = np.maximum(seconds, 0).round(6)
    return {
        "_started": pa.array(milliseconds, mask=untimed),
        "_seconds": pa.array(rounded, mask=untimed),
    }


def _spread(extras: Extras) -> Extras:
    """The same outputs, with each entry of an array under a name of its own."""
    spread: Extras = {}
    for name, (at, values) in extras.items():
        lengths = np.zeros(len(at), dtype=np.int64)
        if values.dtype == object:
            lengths[:] = [len(each) if isinstance(each, np.ndarray) else 0 for each in values]
        if not lengths.all():
            spread[name] = at[lengths == 0], values[lengths == 0]
        if lengths.any():
            entries, starts = np.concatenate(values[lengths > 0]), lengths.cumsum() - lengths
            for index in range(lengths.max()):
                has = lengths > index
                spread[f"{name}[{index}]"] = at[has], entries[starts[has] + index]
    return spread


def _overlaid(column: Any, count: int, at: Ints, values: NDArray[Any]) -> Any:
    """A column with the `values` in the rows `at`, laid over the `column` if one is given.

    Such a column belongs to a named output, and takes only numbers.
    """
    if values.dtype == object:
        cells = values.tolist()
        if column is not None:
            cells = [None if isinstance(each, str) else each for each in cells]
        types = set(map(type, cells)) - {type(None)}
        if str in types or len(types) > 1:
            kind = str if str in types else float
            cells = [None if each is None else kind(each) for each in cells]
        given = pa.array(cells)
    else:
        given = pa.array(values.astype(np.int64) if values.dtype.kind == "i" else values)
    places = np.full(count, -1)
    places[at] = np.arange(len(at))
    given = given.take(pa.array(places, mask=places < 0))
    return given if column is None else pc.coalesce(column, given.cast(pa.float64(), safe=False))
