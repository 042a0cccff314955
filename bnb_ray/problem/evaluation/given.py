"""The designs and outputs that a user gives in a table, as numbers. Errors name the row."""

import numbers
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.batches import Details, Evaluated, Extras, Failure
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.extras import Collector
from bnb_ray.problem.statement import ID, KNOWN, REPEATS, RESERVED_NAMES, Statement, may_be_arrays
from bnb_ray.problem.tables.sheet import LACKING, Sheet


def sheet_of(key: str, source: Any, problem: Statement) -> Sheet:
    """A DataFrame, a list of dicts, one dict, or a table's path, given for the argument `key`."""
    sized = [name for name, each in problem.variables.items() if getattr(each, "size", None)]
    return Sheet(key, source, [*sized, *may_be_arrays(problem)])


def start_designs(encoding: Encoding, start: Any) -> Floats:
    """`(designs, variables)`. Other columns are ignored."""
    sheet = start if isinstance(start, Sheet) else sheet_of("start", start, encoding.problem)
    return designs_in(sheet, encoding)[0]


def designs_in(
    sheet: Sheet, encoding: Encoding, asked: Floats | None = None, may_be_outside: bool = False
) -> tuple[Floats, Mask]:
    """The designs, and which of them lie outside the bounds, if they may.

    What the sheet lacks is as `asked`, if that is given. An inactive variable's cell is not read.
    """
    space, names = encoding.space, {*encoding.axes, *encoding.outputs}
    X, outside = (
        np.empty((len(sheet), space.variables)),
        np.zeros((len(sheet), space.variables), bool),
    )
    given: dict[str, list[Any]] = {}
    conditional = {int(j) for each in space.conditions for j in each.columns}
    for j, (name, axis) in enumerate(encoding.axes.items()):
        header = sheet.header(name, names)
        if header is None and asked is None and len(sheet) and j not in conditional:
            raise sheet.missing(name)
        text = name in encoding.options and encoding.options[name].dtype.kind in "UO"
        given[name] = [LACKING] * len(sheet) if header is None else sheet.cells(header, text)
        X[:, j], outside[:, j] = axis.positions(given[name])
        if asked is not None:
            X[:, j] = np.where([cell is LACKING for cell in given[name]], asked[:, j], X[:, j])
    active = space.active(X)
    outside &= active & may_be_outside
    for row, j in np.argwhere(np.isnan(X) & active & ~outside)[:1].tolist():
        name, axis = list(encoding.axes.items())[j]
        cell = given[name][row]
        shown = f"{name} is empty" if cell is None or cell is LACKING else f"{name}={cell!r:.60}"
        if isinstance(cell, str) and sheet.from_file and name not in encoding.options:
            shown = f"column {name!r} holds {cell!r:.60}"
        raise sheet.error(row, f"{shown}: give {axis.wanted}")
    return space.canonical(X) + 0.0, np.asarray(outside.any(axis=1))


def lengths_of(sheet: Sheet, problem: Statement) -> dict[str, int]:
    """The lengths of the outputs that the sheet has as `name[0]`, `name[1]` and so on."""
    found = {}
    for name in may_be_arrays(problem):
        length = sheet.entries(name)
        if length > (before := problem._lengths.get(name, length)):
            raise _changed(sheet, name, before, length)
        if length > 1:
            found[name] = length
    return found


def outputs_in(sheet: Sheet, evaluator: Evaluator, X: Floats, which: Mask) -> Evaluated:
    """The rows of `which` of the sheet's designs `X`. One with an empty output has failed.

    Kept outputs need no column, and neither do those that `cheap` gives. Any other column of the
    sheet goes to the log.
    """
    encoding, X = evaluator.encoding, X[which]
    names = {*encoding.axes, *encoding.outputs}
    optional = np.array([name in encoding.kept for name in encoding.outputs])
    if evaluator.problem.cheap is not None and len(X):
        optional |= (evaluator.cheap_outputs(X)[0] != ABSENT).all(axis=1)
    outputs = np.full((len(encoding.outputs), len(sheet)), np.nan)
    for k, name in enumerate(encoding.outputs if len(X) else ()):
        header, owner = sheet.header(name, names), encoding.constraints.get(name, name)
        if header is None and sheet.entries(name) == 1:
            header = sheet.header(f"{name}[0]", names)
        # A failed design may have one empty cell in place of an array.
        if header is None and owner != name and sheet.header(owner, names) is not None:
            header = sheet.header(owner, names)
            if any(isinstance(cell, numbers.Real) for cell in sheet.cells(header)):
                raise _changed(sheet, owner, evaluator.problem._lengths[owner], 1)
        if header is None and not optional[k]:
            raise sheet.missing(name)
        for row, cell in enumerate(() if header is None else sheet.cells(header)):
            if isinstance(cell, numbers.Real):
                outputs[k, row] = cell
            elif cell is LACKING and not optional[k]:
                raise sheet.error(row, f"it has no {name!r}: give a number, or None if it failed")
            elif not (cell is None or cell is LACKING or cell == ""):
                fix = "give a number, or leave it empty if the design failed"
                raise sheet.error(row, f"{name}={cell!r:.60}: {fix}")
    details = Details.of_call(len(X), np.nan, np.nan, _other_columns(sheet, encoding, which))
    batch = evaluator.given(X, outputs[:, which], details)
    for index, (error, trace) in batch.failures.items():
        error = error.replace("the model's", "the").replace("is NaN", "is empty or NaN")
        batch.failures[index] = Failure(error, trace)
    return batch


def _changed(sheet: Sheet, name: str, before: int, now: int) -> InputError:
    cause = f"the output {name!r} changed its length from {before} to {now}"
    return InputError(f"{sheet.name}: {cause}: give {before} entries for every design")


def _other_columns(sheet: Sheet, encoding: Encoding, which: Mask) -> Extras:
    """What the sheet has beside the variables and the named outputs, such as remarks."""
    problem = encoding.problem
    named = [*encoding.axes, *encoding.outputs, *may_be_arrays(problem), *RESERVED_NAMES]
    named += [f"{name}[0]" for name in may_be_arrays(problem)] + [ID, KNOWN, REPEATS]
    named += [f"{name}.{key}" for name, table in encoding.tables.items() for key in table]
    folded, chosen = {name.casefold() for name in named}, np.flatnonzero(which).tolist()
    columns = {}
    for header in (each for each in sheet.headers if str(each).casefold() not in folded):
        try:
            columns[header] = sheet.cells(header)
        except InputError:
            columns[header] = sheet.cells(header, text=True)
    collector = Collector(())
    for index, row in enumerate(chosen if columns else ()):
        cells = {name: each[row] for name, each in columns.items() if each[row] is not LACKING}
        collector.add_design(index, cells)
    return collector.extras()
