"""A table that is told to a campaign, read into numbers. Errors name the row."""

import difflib
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.errors import InputError
from bnb_ray.problem.encoding.axes import Grid, as_numbers
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.derived import DERIVED_FAILED
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.problem.evaluation.given import Outputs, outputs_in, refuse_illegal, variable_cells
from bnb_ray.problem.evaluation.rederiving import derived_at
from bnb_ray.problem.statement import ID
from bnb_ray.problem.tables.sheet import LACKING, Sheet
from bnb_ray.storage.log.projection import coordinates_of
from bnb_ray.storage.log.records import (
    FAILED,
    GIVEN,
    OK,
    PENDING,
    free_results,
    ids_in,
    where,
    with_ids,
)
from bnb_ray.study.deriving import columns_of, overlaid, sheet_columns, with_derived

# Numbers are the same within this share of their size, since a spreadsheet keeps 15 digits.
_SAME = 1e-13
# A heading is taken for a misspelt name if difflib finds them this similar.
_SIMILAR = 0.8
_UNIT = re.compile(r"\s*(\(.*\)|\[\D.*\])?\s*$")
_UNASKED = "To add an experiment that was not asked for, open the Optimizer again with it as known"


def differ(a: Floats, b: Floats) -> Mask:
    """Where both have a value, and the values are not the same."""
    return ~np.isnan(a) & ~np.isnan(b) & ~np.isclose(a, b, rtol=_SAME, atol=0)


class ToldTable:
    """A told `sheet`, whose rows refer to records in the `log`. Raises InputError.

    Attributes:
        ids: The id in each row.
        X: The designs as they were built, as `(rows, variables)`. It is NaN where the row has no
            value, or needs none.
        values: The outputs, as `(rows, outputs)`. It is NaN where the row has no number, or where
            `cheap` gives the output.
        lacking: Where a row has no cell for an output, not even an empty one.
        cheap: Where `cheap` gives the output.
        wanted: For each row where there is one, a column that `derived` asks for and that has not
            been told.
        lengths: The lengths of the arrays that `derived` returns, and that the problem has no
            columns for.
    """

    def __init__(self, sheet: Sheet, evaluator: Evaluator, log: Any) -> None:
        self.sheet, self._encoding = sheet, evaluator.encoding
        self.ids = self._ids(log)
        self._cells = variable_cells(sheet, self._encoding)
        self.X = np.column_stack([self._coordinates(name) for name in self._encoding.axes])
        self._no_cell = np.array([[c is LACKING for c in each] for each in self._cells.values()]).T
        X = self.designs(coordinates_of(self._encoding, with_ids(log, self.ids)))
        self.X[~self._encoding.space.active(X)] = np.nan
        given = outputs_in(sheet, self._encoding)
        self.wanted: dict[int, str] = {}
        self.lengths: dict[str, int] = {}
        if evaluator.problem.derived is not None:
            given = self._with_derived(X, given, with_ids(log, self.ids))
        values, lacking = given
        self.cheap = np.zeros(lacking.T.shape, dtype=bool)
        if evaluator.problem.cheap is not None:
            self.cheap = (np.abs(evaluator.cheap_outputs(X)[0]) < ABSENT).T
        self.values, self.lacking = np.where(self.cheap, np.nan, values.T), lacking.T | self.cheap
        unread = np.flatnonzero((lacking.T & ~self.cheap).all(axis=0))
        names = [self._encoding.outputs[k] for k in unread]
        needed = [] if self.wanted else [n for n in names if n not in self._encoding.kept]
        for name in self.misspelt([*needed, *self.wanted.values()]):
            raise sheet.missing(name)

    def designs(self, before: Floats) -> Floats:
        """The rows' designs. A variable that has no cell is as `before`, if it was active there."""
        space, names = self._encoding.space, list(self._encoding.axes)
        was_active = space.active(before)
        X = np.where(self._no_cell & was_active, before, self.X)
        unknown = np.isnan(X) & space.active(X)
        for row, j in np.argwhere(unknown & self._no_cell)[:1].tolist():
            cause = f"as it was built it needs a value of {names[j]!r}, which was not asked for"
            raise self.sheet.error(row, f"{cause}: add the value that it was built with")
        refuse_illegal(self.sheet, self._encoding, self._cells, unknown)
        return space.canonical(X) + 0.0

    def misspelt(self, names: Iterable[str]) -> dict[str, str]:
        """Those of these `names` that have no column, each with a heading that is much like it."""
        sheet, encoding, found = self.sheet, self._encoding, {}
        named = {*encoding.axes, *encoding.outputs}
        spare = {h for h in sheet.headers if isinstance(h, str)} - {
            sheet.header(n, named) for n in named
        }
        plain = {_UNIT.sub("", header).casefold(): header for header in sorted(spare)}
        for name in (each for each in names if sheet.header(each, named) is None):
            for like in difflib.get_close_matches(name.casefold(), plain, 1, _SIMILAR):
                found[name] = plain[like]
        return found

    def _with_derived(self, X: Floats, given: Outputs, records: Any) -> Outputs:
        """The `given` outputs, and what `derived` makes of all that is told of these `records`."""
        sheet, encoding = self.sheet, self._encoding
        # A further row for a finished design of a noisy problem is a replicate, and stands alone.
        alone = ~where(records, "_status", PENDING) & encoding.space.noisy
        earlier = columns_of(records.take(pa.array(np.arange(len(X)), mask=alone)))
        columns = overlaid(earlier, sheet_columns(sheet, encoding, X, given))
        derived = derived_at(encoding, X, columns)
        self.lengths = derived.lengths
        for row, error in () if derived.lengths else derived.errors.items():
            raise sheet.error(row, f"{DERIVED_FAILED} on it ({error}): correct the row or derived")
        values, lacking = with_derived(given, derived)
        for row, name in derived.lacking.items():
            if name in sheet.headers and sheet.cells(name, text=True)[row] is not LACKING:
                # An empty cell marks a failure, as it does for a named output.
                lacking[:, row] = False
            elif lacking[:, row].any():
                if sheet.header(name, ()) not in (None, name):
                    raise sheet.missing(name)
                self.wanted[row] = name
        return Outputs(values, lacking)

    def _coordinates(self, name: str) -> Floats:
        encoding, cells = self._encoding, self._cells[name]
        axis, j = encoding.axes[name], list(encoding.axes).index(name)
        # A variable that a `when` names must lie on its grid, since only those values say what is
        # active.
        if isinstance(axis, Grid) and all(c.controller != j for c in encoding.space.conditions):
            return axis.as_built(as_numbers(cells))
        return axis.positions(cells)[0]

    def _ids(self, log: Any) -> Ints:
        sheet = self.sheet
        if (header := sheet.header(ID, ())) is None:
            raise InputError(f"{sheet.missing(ID)}. {_UNASKED}")
        waiting = where(log, "_status", PENDING)
        results = (where(log, "_counted", True) | free_results(log)) & where(
            log, "_status", OK, FAILED
        )
        tellable, ids = set(ids_in(log)[waiting | results].tolist()), []
        for row, cell in enumerate(sheet.cells(header)):
            if isinstance(cell, bool) or not isinstance(cell, numbers.Real) or cell not in tellable:
                raise sheet.error(row, _no_such_id(cell, log))
            ids.append(int(float(cell)))
        return np.array(ids, dtype=np.int64)


def _no_such_id(cell: Any, log: Any) -> str:
    ids = ids_in(log)
    # Release 1.1 did not store the ids of told designs, so their records have others.
    renumbered = (ids < 0) & where(log, "_counted", True)
    if renumbered.any() and cell in range(1, ids.max() + 1) and cell not in ids.tolist():
        fix = f"remove the row, or correct it under the {ID} that result().evaluated shows"
        return f"{ID}={int(cell)} was told before: {fix}"
    if isinstance(cell, numbers.Real) and cell in ids[where(log, "_source", GIVEN)].tolist():
        fix = "give it as known again, with all its values as they should be"
        return f"{ID}={cell} is a known row that was left out: {fix}"
    return f"{ID}={cell!r:.40} is unknown: give the one that ask gave the design. {_UNASKED}"
