"""Turning the runs and tables in the argument `known`, its sources, into records for the log.

A record that cannot count as a result of today's problem gets a verdict, which says why.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.numerics.digits import is_short
from bnb_ray.problem.encoding.axes import as_numbers
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.batches import Failure
from bnb_ray.problem.evaluation.derived import DERIVED_FAILED
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import (
    Outputs,
    failures_among,
    is_empty,
    lengths_of,
    other_columns,
    outputs_in,
    with_cheap,
)
from bnb_ray.problem.evaluation.rederiving import Derived
from bnb_ray.problem.identity import as_json, digest
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import KNOWN, may_be_arrays, with_lengths
from bnb_ray.problem.texts import stable_repr
from bnb_ray.storage.log.entries import given_records
from bnb_ray.storage.log.records import (
    CORRECTED,
    GIVEN,
    LOGARITHM,
    PENDING,
    column_name,
    field,
    merged,
    where,
    with_cells,
    with_fields,
)
from bnb_ray.study.deriving import derived_in, with_derived
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.designs import Designs
from bnb_ray.study.known.sources import Source, read_sources

# Values that a person gave count as measurements if none has more significant digits than this,
# since a program's results would have more.
MEASURED_DIGITS = 6
# The error of a design that failed only because one output had no value.
_NO_VALUE = re.compile(r"output '(.+?)' is (NaN|infinite|None|empty|missing)")


class Known(NamedTuple):
    """What the argument `known` holds.

    Attributes:
        records: The records in order, with ids from -n to -1, or None if there are none.
        digest: A digest of the designs and outputs as they were given.
    """

    records: Any
    digest: str | None


class Intake:
    """Reads `known` once, and converts it to records as often as needed.

    The records' columns depend on the lengths of the problem's array outputs, which may be learnt
    only later. A `campaign` has no model with which to check rows.

    Attributes:
        read: Each source, with its designs.
    """

    def __init__(self, known: Any, problem: Problem, campaign: bool) -> None:
        encoding, self._campaign = Encoding(problem), campaign
        sources = [each for each in read_sources(known, problem) if len(each.sheet)]
        self.read = [(source, Designs(source, problem, encoding)) for source in sources]
        if sources and KNOWN in (*encoding.axes, *encoding.outputs):
            raise InputError(
                f"the name {KNOWN!r} marks known rows in the results: "
                "give your variable or output another name"
            )

    def sized(self, problem: Problem) -> Problem:
        """The `problem`, with the lengths of the arrays in the latest rows that are in use."""
        for source, designs in reversed(self.read):
            if problem.derived is not None:
                problem = with_lengths(
                    problem, derived_outputs(source, designs, problem)[1].lengths
                )
            if source.made_by_user:
                problem = with_lengths(problem, lengths_of(source.sheet, problem))
                continue
            fresh = designs.verdicts.usable
            for name in may_be_arrays(problem):
                counts = _entry_counts(source, name)[fresh]
                if counts.any() and (length := int(counts[counts > 0][-1])) > 1:
                    problem = with_lengths(problem, {name: length})
        return problem

    def under(self, problem: Problem) -> Known:
        """The records, with the columns and the verdicts that they have under this `problem`."""
        evaluator = Evaluator(problem)
        parts = [_records(source, designs, problem, evaluator) for source, designs in self.read]
        if not any(len(records) for records, _ in parts):
            return Known(None, None)
        tables = _distinct([records for records, _ in parts], evaluator.encoding, self._campaign)
        return Known(numbered(list(tables), below=0), digest(each for _, each in parts))


def numbered(tables: list[Any], below: int) -> Any:
    """The records of all the `tables` in order, with ids that rise to just under `below`."""
    first, parts = below - sum(map(len, tables)), []
    for records in tables:
        parts.append(with_fields(records, _id=first + np.arange(len(records))))
        first += len(records)
    return merged(parts)


def fingerprints(records: Any, encoding: Encoding) -> list[tuple[Any, ...]]:
    """For each record, what tells it from others: its design, constants, outputs and a count.

    The count of equal records so far keeps equal replicates apart.
    """
    designs = encoding.design_columns(encoding.space.X(encoding.space.no_rows()))
    columns = [records[column_name(name)].to_pylist() for name in designs]
    columns.append(field(records, "_constants").to_pylist())
    failed = np.asarray(records["_error"].is_valid())
    for name in encoding.outputs:
        values = records[column_name(name)].to_pylist()
        columns.append([None if fails else v for fails, v in zip(failed, values, strict=True)])
    seen: Counter[tuple[Any, ...]] = Counter()
    found = []
    for row in zip(*columns, strict=True):
        # A copy that went through a spreadsheet has only 15 digits, so 13 are compared.
        key = tuple(float(f"{cell:.13g}") if isinstance(cell, float) else cell for cell in row)
        seen[key] += 1
        found.append((*key, seen[key]))
    return found


def _distinct(tables: list[Any], encoding: Encoding, campaign: bool) -> Iterator[Any]:
    """The `tables` without duplicates. Of a result that several have, the last copy is kept.

    A copy that the user has corrected cancels all others. In a `campaign`, so does one that the
    model has refuted by giving other values. Elsewhere a refuted copy gives way, since the other
    one will be checked against the model.
    """
    if len(tables) == 1:
        yield tables[0]
        return
    prints = [fingerprints(table, encoding) for table in tables]
    best: dict[tuple[Any, ...], tuple[int, int]] = {}
    for index, (table, keys) in enumerate(zip(tables, prints, strict=True)):
        refuted = where(table, "_unused", verdicts.REFUTED) * (1 if campaign else -1)
        ranks = np.where(where(table, "_status", CORRECTED), 2, refuted).tolist()
        for key, rank in zip(keys, ranks, strict=True):
            best[key] = max(best.get(key, (rank, index)), (rank, index))
    for index, (table, keys) in enumerate(zip(tables, prints, strict=True)):
        yield table.filter(np.array([best[key][1] == index for key in keys], dtype=bool))


def _records(
    source: Source, designs: Designs, problem: Problem, evaluator: Evaluator
) -> tuple[Any, str]:
    """The records of one source, and their digest."""
    encoding, space = evaluator.encoding, evaluator.space
    judged, given = designs.verdicts.copy(), outputs_in(source.sheet, encoding, source.made_by_user)
    rows = source.results
    # A pending design counts only if some of its outputs have been told.
    rows = rows[
        (source.field("_status")[rows] != PENDING) | np.isfinite(given.values[:, rows]).any(0)
    ]
    needed = slice(len(encoding.outputs) - space.kept)
    mark = digest([(designs.X[rows] + 0.0).tobytes(), given.values[needed, rows].tobytes()])
    _judge_lengths(source, problem, judged)
    today = (
        given
        if problem.derived is None
        else with_derived(*derived_outputs(source, designs, problem))
    )
    outputs = _with_cheap(source, evaluator, designs.X, today, rows[judged.usable[rows]])
    X = np.where(designs.legal[:, None], designs.X, space.legal(np.nan_to_num(designs.X)))
    failures = _failures(source, evaluator, X, outputs.values, judged)
    failed = {index: failures[row] for index, row in enumerate(rows.tolist()) if row in failures}
    extras = other_columns(source.sheet, encoding, rows)
    records = given_records(encoding, X[rows], outputs.values[:, rows], extras, failed, GIVEN)
    constants = [designs.constants[row] for row in rows.tolist()]
    records = as_given(records, designs, rows, ~judged.usable[rows], constants)
    current, origins = as_json(problem.constants), source.field("_origin")[rows]
    # A run of release 1.1 took its known rows without a check. So they get another origin than the
    # rows that it evaluated, made of other digits of the digest, and are checked separately.
    passed_on = (source.field("_source") == GIVEN)[rows] & pd.isna(source.field("_measured"))[rows]
    origins[pd.isna(origins) & passed_on] = f"{source.name} #{mark[6:12]}"
    origins[pd.isna(origins)] = f"{source.name} #{mark[:6]}"
    corrected = source.field("_status")[rows] == CORRECTED
    started = pd.to_datetime(pd.Series(source.field("_started")[rows]), errors="coerce", utc=True)
    seconds = as_numbers(source.field("_seconds")[rows])
    records = with_fields(
        records,
        _status=np.where(corrected, CORRECTED, np.array(records["_status"].to_pylist(), object)),
        _started=[None if pd.isna(each) else each for each in started.dt.floor("ms")],
        _seconds=[None if np.isnan(each) else each for each in seconds.tolist()],
        _host=[None if each is None else str(each) for each in source.field("_host")[rows]],
        _folder=source.field("_folder")[rows],
        _origin=[str(each) for each in origins],
        _constants=[None if text == current else text for text in constants],
        _measured=(_measured(source, designs, given.values[needed], outputs.values[needed]))[rows],
        _unused=judged.unused[rows],
        _why=judged.why[rows],
        # Only a row that has just become unusable may be evaluated again. The earlier run has
        # already considered those that were unusable then.
        _again=(judged.unused != source.field("_unused"))[rows] & ~judged.usable[rows] & ~corrected,
    )
    return records, mark


def derived_outputs(source: Source, designs: Designs, problem: Problem) -> tuple[Outputs, Derived]:
    """The outputs that the source has, and what today's `derived` makes of them."""
    encoding = Encoding(problem)
    given = outputs_in(source.sheet, encoding, strict=False)
    whole = np.asarray(np.isfinite(designs.X).all(axis=1))
    X = np.where(whole[:, None], designs.X, encoding.space.resting)
    derived = derived_in(source.sheet, encoding, X, given)
    derived.values[:, ~whole] = ABSENT
    return given, derived


def _with_cheap(
    source: Source, evaluator: Evaluator, X: Floats, given: Outputs, rows: Ints
) -> Outputs:
    """The outputs, with those of the current `cheap` in these `rows`.

    Raises InputError if a table that the user made has no cell for a needed output.
    """
    values, encoding = given.values.copy(), evaluator.encoding
    part = with_cheap(evaluator, X[rows], Outputs(values[:, rows], given.lacking[:, rows]))
    values[:, rows] = part.values
    lacking = part.lacking[: len(values) - evaluator.space.kept]
    for k, index in np.argwhere(lacking & source.made_by_user)[:1].tolist():
        if given.lacking[k].all():
            raise source.sheet.missing(encoding.outputs[k])
        cause = f"it has no {encoding.outputs[k]!r}: give a number, or None if it failed"
        raise source.sheet.error(int(rows[index]), cause)
    return Outputs(values, given.lacking)


def _failures(
    source: Source, evaluator: Evaluator, X: Floats, values: Floats, judged: verdicts.Verdicts
) -> dict[int, Failure]:
    """The rows that are failures under the current problem.

    A row that merely lacks an output is given the verdict INCOMPLETE instead.
    """
    errors, traces = source.field("_error"), source.field("_traceback")
    unknown = ~np.isfinite(values)
    gaps, failures = failures_among(evaluator, X, values), {}
    for row in np.flatnonzero(pd.notna(errors)).tolist():
        names = np.array(evaluator.encoding.outputs)[unknown[:, row]]
        # If a design failed only for want of one output, the current problem may not need that
        # output.
        about = _NO_VALUE.search(error := str(errors[row]))
        if error.startswith(DERIVED_FAILED) and row not in gaps:
            continue
        if about is None or not judged.usable[row] or (row in gaps and about[1] in names):
            failures[row] = Failure(error, str(traces[row] or ""))
    why = np.full(len(X), "", dtype=object)
    for row in gaps.keys() - failures.keys():
        if "_error" in source.fields or not source.made_by_user:
            why[row] = f"no {evaluator.encoding.outputs[unknown[:, row].argmax()]!r}"
        elif judged.usable[row] or unknown[:, row].all():
            failures[row] = gaps[row]
    judged.give(why != "", verdicts.INCOMPLETE, why)
    return failures


def _judge_lengths(source: Source, problem: Problem, judged: verdicts.Verdicts) -> None:
    for name in () if source.made_by_user else may_be_arrays(problem):
        length, counts = problem._lengths.get(name, 1), _entry_counts(source, name)
        for count in np.unique(counts[counts > length]).tolist():
            why = f"the output {name!r} had {count} entries, now {length}"
            judged.give(counts == count, verdicts.STALE, why)


def _entry_counts(source: Source, name: str) -> Ints:
    """In each row, the number of the last entry of that output that has a value, from 1."""
    sheet = source.sheet
    counts = np.zeros(len(sheet), dtype=np.int64)
    for index in range(sheet.entries(name)):
        cells = sheet.cells(sheet.header(f"{name}[{index}]", ()))
        counts[~np.isnan(as_numbers(cells))] = index + 1
    return counts


def _measured(source: Source, designs: Designs, given: Floats, values: Floats) -> Mask:
    """Which rows are measurements. Those are exempt from the check against the model.

    `values` differ from the `given` outputs where `cheap` has replaced them, and those do not
    count.
    """
    told = source.told & pd.isna(source.field("_measured"))
    short = is_short(np.where(given == values, given, np.nan)[:, told], MEASURED_DIGITS).all()
    if source.by_person is None and "_status" not in source.fields:
        # Designs with many digits were chosen by a program, which may have rounded its outputs.
        short &= designs.are_short(MEASURED_DIGITS)
    return np.asarray(source.flag("_measured") | (told & short) | designs.as_built)


def as_given(records: Any, designs: Designs, rows: Ints, unused: Mask, constants: list[str]) -> Any:
    """The `records`, with the source's own values in the designs of the `unused` ones.

    A value that does not fit the type of today's column is kept among that record's `constants`, so
    that it is not lost.
    """
    at = np.flatnonzero(unused)
    for name, cells in designs.cells.items() if len(at) else ():
        kind, fitted = records[column_name(name)].type, []
        for index in at.tolist():
            fitted.append(value := _as_type(cell := cells[rows[index]], kind))
            if value is None and not is_empty(cell):
                constants[index] = as_json(json.loads(constants[index]) | {name: cell})
        records = with_cells(records, column_name(name), at, fitted)
        if LOGARITHM + name in records.column_names:
            records = with_cells(records, LOGARITHM + name, at, [None] * len(at))
    return records


def _as_type(cell: Any, kind: Any) -> Any:
    """The cell as a value of that Arrow type, or None if it does not fit."""
    if is_empty(cell):
        return None
    if pa.types.is_string(kind):
        return cell if isinstance(cell, str) else stable_repr(cell)
    if pa.types.is_boolean(kind) or not isinstance(cell, int | float):
        return cell if isinstance(cell, bool) and pa.types.is_boolean(kind) else None
    if pa.types.is_integer(kind):
        return int(cell) if abs(cell) < 2**63 and cell == int(cell) else None
    return float(cell)
