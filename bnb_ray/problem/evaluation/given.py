"""The designs and outputs that a user gives in a table, as numbers. Errors name the row."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.axes import as_numbers
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.batches import Extras, Failure
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.extras import Collector
from bnb_ray.problem.statement import ID, KNOWN, REPEATS, RESERVED_NAMES, Statement, may_be_arrays
from bnb_ray.problem.tables.sheet import LACKING, Sheet


class Outputs(NamedTuple):
    """The problem's outputs as a table gives them. Both arrays have the shape `(outputs, designs)`.

    Attributes:
        values: The numbers, with NaN where there is none.
        lacking: Where the table has no cell at all, not even an empty one.
    """

    values: Floats
    lacking: Mask


def sheet_of(key: str, source: Any, problem: Statement) -> Sheet:
    """Read the argument `key`, which is a DataFrame, a list of dicts, one dict, or a path."""
    sized = [name for name, each in problem.variables.items() if getattr(each, "size", None)]
    return Sheet(key, source, [*sized, *may_be_arrays(problem)])


def start_designs(encoding: Encoding, start: Any) -> Floats:
    """The designs in `start`, as `(designs, variables)`.

    Other columns are ignored, and so are the cells of inactive variables.
    """
    sheet = start if isinstance(start, Sheet) else sheet_of("start", start, encoding.problem)
    require_variables(sheet, encoding)
    cells = variable_cells(sheet, encoding)
    X = np.column_stack([axis.positions(cells[name])[0] for name, axis in encoding.axes.items()])
    refuse_illegal(sheet, encoding, cells, np.isnan(X) & encoding.space.active(X))
    return encoding.space.canonical(X) + 0.0


def require_variables(sheet: Sheet, encoding: Encoding) -> None:
    """Raise InputError unless there is a column for each variable that is always active."""
    conditional = {int(j) for each in encoding.space.conditions for j in each.columns}
    for j, name in enumerate(encoding.axes if len(sheet) else ()):
        if j not in conditional and sheet.header(name, _names(encoding)) is None:
            raise sheet.missing(name)


def variable_cells(sheet: Sheet, encoding: Encoding) -> dict[str, list[Any]]:
    """Each variable's cells, which are LACKING if it has no column."""
    cells, names = {}, _names(encoding)
    for name in encoding.axes:
        header = sheet.header(name, names)
        text = name in encoding.options and encoding.options[name].dtype.kind in "UO"
        cells[name] = [LACKING] * len(sheet) if header is None else sheet.cells(header, text)
    return cells


def refuse_illegal(
    sheet: Sheet, encoding: Encoding, cells: dict[str, list[Any]], illegal: Mask
) -> None:
    """Raise InputError for the first of the variables' `cells` that is `illegal`."""
    for row, j in np.argwhere(illegal)[:1].tolist():
        name, axis = list(encoding.axes.items())[j]
        cell = cells[name][row]
        shown = f"{name} is empty" if is_empty(cell) else f"{name}={cell!r:.60}"
        if isinstance(cell, str) and sheet.from_file and name not in encoding.options:
            shown = f"column {name!r} holds {cell!r:.60}"
        raise sheet.error(row, f"{shown}: give {axis.wanted}")


def is_empty(cell: Any) -> bool:
    return cell is None or cell is LACKING or (isinstance(cell, str) and not cell)


def lengths_of(sheet: Sheet, problem: Statement) -> dict[str, int]:
    """The lengths of the outputs that the sheet has as `name[0]`, `name[1]` and so on."""
    found = {}
    for name in may_be_arrays(problem):
        length = sheet.entries(name)
        if length > (before := problem._lengths.get(name, length)) or 1 < length < before:
            raise _changed(sheet, name, before, length)
        if length > 1:
            found[name] = length
    return found


def outputs_in(sheet: Sheet, encoding: Encoding, strict: bool = True) -> Outputs:
    """Read the outputs. With `strict`, a cell that is neither a number nor empty is an error."""
    names, shape = _names(encoding), (len(encoding.outputs), len(sheet))
    outputs = Outputs(np.full(shape, np.nan), np.ones(shape, dtype=bool))
    for k, name in enumerate(encoding.outputs):
        header, owner = sheet.header(name, names), (encoding.constraints | encoding.kept).get(name)
        if header is None and sheet.entries(name) == 1:
            header = sheet.header(f"{name}[0]", names)
        # A failed design may have one empty cell in place of an array.
        if header is None and owner not in (None, name) and strict:
            header = sheet.header(str(owner), names)
            if header is not None and any(isinstance(c, numbers.Real) for c in sheet.cells(header)):
                raise _changed(sheet, str(owner), encoding.problem._lengths[str(owner)], 1)
        if header is None:
            continue
        cells = sheet.cells(header)
        outputs.values[k], outputs.lacking[k] = as_numbers(cells), False
        for row in np.flatnonzero(np.isnan(outputs.values[k])).tolist():
            outputs.lacking[k, row] = (cell := cells[row]) is LACKING
            if strict and not (is_empty(cell) or isinstance(cell, numbers.Real)):
                fix = "give a number, or leave it empty if the design failed"
                raise sheet.error(row, f"{name}={cell!r:.60}: {fix}")
            if not strict and isinstance(cell, str):
                outputs.values[k, row] = _parsed(cell)
    return outputs


def with_cheap(evaluator: Evaluator, X: Floats, outputs: Outputs) -> Outputs:
    """The `outputs` of the designs `X`, with those that `cheap` gives in place of the table's."""
    if evaluator.problem.cheap is None or not len(X):
        return outputs
    free = evaluator.cheap_outputs(X)[0]
    values = np.where((free == ABSENT) | np.isnan(free), outputs.values, free)
    return Outputs(values, outputs.lacking & (free == ABSENT))


def failures_among(evaluator: Evaluator, X: Floats, values: Floats) -> dict[int, Failure]:
    """The designs that failed: those that lack a needed value, and break no constraint."""
    failures = evaluator.rows(X, values.copy(), {}).failures
    failed = np.array(list(failures), dtype=np.int64)
    has_cheap = evaluator.problem.cheap is not None and len(failed) > 0
    causes = evaluator.cheap_outputs(X[failed])[1] if has_cheap else {}
    for index, (row, (error, _)) in enumerate(failures.items()):
        error = error.replace("the model's", "the").replace("is NaN", "is empty or NaN")
        failures[row] = causes.get(index, Failure(error))
    return failures


def other_columns(sheet: Sheet, encoding: Encoding, rows: Ints) -> Extras:
    """What those `rows` have beside the variables and the named outputs, such as remarks."""
    problem = encoding.problem
    named = [*encoding.axes, *encoding.outputs, *may_be_arrays(problem), *RESERVED_NAMES]
    named += [f"{name}[0]" for name in may_be_arrays(problem) if sheet.entries(name) == 1]
    named += [f"{name}.{key}" for name, table in encoding.tables.items() for key in table]
    named += [ID, KNOWN, REPEATS]
    # A heading that differs from a name only in letter case stands for it, unless that has its own
    # column.
    folded = {name.casefold() for name in set(named) - set(sheet.headers)}
    columns = {}
    for header in (h for h in sheet.headers if h not in named and str(h).casefold() not in folded):
        try:
            columns[header] = sheet.cells(header)
        except InputError:
            columns[header] = sheet.cells(header, text=True)
    collector = Collector(())
    for index, row in enumerate(rows.tolist() if columns else ()):
        cells = {name: each[row] for name, each in columns.items() if each[row] is not LACKING}
        collector.add_design(index, cells)
    return collector.extras()


def _names(encoding: Encoding) -> set[str]:
    return {*encoding.axes, *encoding.outputs}


def _parsed(text: str) -> float:
    """The number in a text, or NaN. A log's whole column is text if one of its values is."""
    try:
        return float(text)
    except ValueError:
        return np.nan


def _changed(sheet: Sheet, name: str, before: int, now: int) -> InputError:
    cause = f"the output {name!r} changed its length from {before} to {now}"
    return InputError(f"{sheet.name}: {cause}: give {before} entries for every design")
