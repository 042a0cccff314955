"""Where a source's designs lie in the current space, and whether their constants still hold."""

import json
import math
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats, Mask
from bnb_ray.numerics.digits import is_short
from bnb_ray.problem.encoding.axes import Axis, Grid, Options, as_numbers
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.given import (
    is_empty,
    refuse_illegal,
    require_variables,
    variable_cells,
)
from bnb_ray.problem.identity import as_json, definition
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.variables import Binary, Integer
from bnb_ray.storage.log.records import RELATED
from bnb_ray.study.known import verdicts
from bnb_ray.study.known.sources import Source

# Constants and a catalogue's values are the same within this share. It allows for single precision.
_SAME = 1e-7


class Designs:
    """The designs in all rows of a `source`, under the current problem.

    Attributes:
        cells: The source's cells for each column of a design, including a catalogue's other
            columns.
        X: Their coordinates, which may lie outside the space. It is NaN where there is none.
        legal: Which of them are designs of the current space.
        as_built: Which of the legal ones were built off the same grid as today's, and counted as
            results in their own run.
        constants: For each row, as JSON, the constants under which it was evaluated. They include
            any variable that the current problem lacks.
        verdicts: The verdicts that follow from the designs and constants alone.
    """

    def __init__(self, source: Source, problem: Problem, encoding: Encoding) -> None:
        self._source, self._encoding, space = source, encoding, encoding.space
        self._today: dict[str, Any] = json.loads(as_json(problem.constants))
        self.cells = variable_cells(source.sheet, encoding) | self._catalogue_cells()
        self.constants = self._constants()
        self.verdicts = verdicts.Verdicts(len(source.sheet))
        placed = [_placed(axis, self.cells[name]) for name, axis in encoding.axes.items()]
        X, positions, outside = (np.column_stack(each) for each in zip(*placed, strict=True))
        built = self._built(problem) & np.isnan(positions)
        positions[built], self.as_built = X[built], built.any(axis=1)
        active = space.active(X)
        self.X, illegal = space.canonical(X) + 0.0, np.isnan(positions) & active
        self.legal: Mask = ~illegal.any(axis=1)
        self._refuse_mistakes(problem, illegal & ~outside)
        self.verdicts.give(source.guiding, RELATED, "it is of another model")
        refuted = source.field("_unused") == verdicts.REFUTED
        self.verdicts.give(refuted, verdicts.REFUTED, source.field("_why"))
        self._judge_constants()
        self._judge_catalogues(active)
        self._judge_values(illegal, outside)

    def are_short(self, digits: int) -> bool:
        """Whether no value of a real variable has more than this many significant digits."""
        names = np.array(list(self._encoding.axes))[self._encoding.space.reals]
        return all(is_short(as_numbers(self.cells[name]), digits).all() for name in names)

    def _built(self, problem: Problem) -> Mask:
        source, axes = self._source, self._encoding.axes
        built = np.zeros((len(source.sheet), len(axes)), dtype=bool)
        if source.run is None:
            return built
        before, now = json.loads(source.run["definition"]), definition(problem)
        grids = [
            {v["name"]: (v.get("lower"), v.get("step")) for v in d["variables"]}
            for d in (before, now)
        ]
        for j, (name, axis) in enumerate(axes.items()):
            if isinstance(axis, Grid) and grids[0].get(name) == grids[1][name]:
                built[:, j] = ~np.isnan(axis.as_built(as_numbers(self.cells[name])))
        return np.asarray(built & pd.isna(source.field("_unused"))[:, None])

    def _catalogue_cells(self) -> dict[str, list[Any]]:
        sheet, found = self._source.sheet, {}
        for name, table in self._encoding.tables.items():
            for key, values in table.items():
                if values is not self._encoding.options[name]:
                    header = sheet.header(f"{name}.{key}", ())
                    text = values.dtype.kind == "U"
                    cells = [None] * len(sheet) if header is None else sheet.cells(header, text)
                    found[f"{name}.{key}"] = cells
        return found

    def _constants(self) -> list[str]:
        """Each row's constants.

        A variable that used to be a constant gets that value in `cells`.
        """
        source, sheet = self._source, self._source.sheet
        if source.run is None:
            usual = as_json(self._today)
            taken = {*self.cells, *self._encoding.outputs}
            names = [n for n in self._today if n in sheet.headers and n not in taken]
        else:
            usual, defined = source.run["constants"], json.loads(source.run["definition"])
            names = [each["name"] for each in defined["variables"]]
            names = [name for name in names if name in sheet.headers and name not in self.cells]
        columns = {n: sheet.cells(n, isinstance(self._today.get(n), str)) for n in names}
        texts = [usual if text is None else str(text) for text in source.field("_constants")]
        stated = {text: self._parsed(text, texts.index(text)) for text in set(texts)}
        shared = {text: stated[text].keys() & self.cells.keys() for text in stated}
        for row, text in enumerate(texts if columns or any(shared.values()) else ()):
            values = stated[text] | {n: c[row] for n, c in columns.items() if not is_empty(c[row])}
            for name in shared[text]:
                if is_empty(self.cells[name][row]):
                    self.cells[name][row] = values[name]
                # A name may be both a variable and a constant, such as the one that sets its range.
                if name not in self._today:
                    del values[name]
            texts[row] = as_json(values)
        return texts

    def _parsed(self, text: str, row: int) -> dict[str, Any]:
        try:
            return dict(json.loads(text))
        except (ValueError, TypeError):
            cause = f"_constants={text!r:.60} is no JSON object: leave it as the log had it"
            raise self._source.sheet.error(row, cause) from None

    def _refuse_mistakes(self, problem: Problem, illegal: Mask) -> None:
        """Raise InputError for an empty or mistyped cell in a table that the user made.

        No change of the problem would explain such a cell.
        """
        source, encoding = self._source, self._encoding
        lacking = [all(map(is_empty, self.cells[name])) for name in encoding.axes]
        if source.made_by_user or all(lacking):
            require_variables(source.sheet, encoding)
        if not source.made_by_user:
            return
        for j, (name, axis) in enumerate(encoding.axes.items()):
            if isinstance(axis, Options):
                options = set(map(_loosely, axis.options.tolist()))
                for row in np.flatnonzero(illegal[:, j]).tolist():
                    cell = self.cells[name][row]
                    illegal[row, j] = is_empty(cell) or _loosely(cell) in options
                continue
            values, variable = as_numbers(self.cells[name]), name.partition("[")[0]
            whole = isinstance(problem.variables.get(variable), Integer | Binary)
            illegal[:, j] &= ~np.isfinite(values) | (whole & (values != np.rint(values)))
        refuse_illegal(source.sheet, encoding, self.cells, illegal)

    def _judge_constants(self) -> None:
        changes = {text: _change(json.loads(text), self._today) for text in set(self.constants)}
        why = np.array([changes[text] for text in self.constants], dtype=object)
        self.verdicts.give(why != "", verdicts.STALE, why)

    def _judge_catalogues(self, active: Mask) -> None:
        for j, name in enumerate(self._encoding.axes):
            rows = np.flatnonzero(active[:, j] & ~np.isnan(self.X[:, j]))
            for key, values in self._encoding.tables.get(name, {}).items():
                cells, today = self.cells.get(f"{name}.{key}"), values.tolist()
                why = np.full(len(self.X), "", dtype=object)
                for row, option in zip(rows.tolist(), self.X[rows, j].astype(int), strict=True):
                    if cells and not (is_empty(cells[row]) or _same(cells[row], today[option])):
                        part = f"{name} {self.cells[name][row]!r:.40}"
                        why[row] = f"{part} had {key} {_shown(cells[row])}, now "
                        why[row] += _shown(today[option])
                self.verdicts.give(why != "", verdicts.STALE, why)

    def _judge_values(self, illegal: Mask, outside: Mask) -> None:
        names = list(self._encoding.axes)
        # The first verdict on a row stands, so those that leave a design no coordinates come first.
        for j in np.flatnonzero(illegal.any(axis=0)).tolist():
            cells, why = self.cells[names[j]], np.full(len(self.X), "", dtype=object)
            empty = np.array([is_empty(cell) for cell in cells], dtype=bool)
            self.verdicts.give(illegal[:, j] & empty, verdicts.INCOMPLETE, f"no {names[j]!r}")
            for row in np.flatnonzero(illegal[:, j] & np.isnan(self.X[:, j]) & ~outside[:, j]):
                why[row] = f"{names[j]} {_shown(cells[row])}"
            self.verdicts.give(why != "", verdicts.WITHDRAWN, why)
        for j in np.flatnonzero(illegal.any(axis=0)).tolist():
            self.verdicts.give(illegal[:, j] & outside[:, j], verdicts.OUTSIDE, f"in {names[j]!r}")
            self.verdicts.give(illegal[:, j], verdicts.OFF_GRID, f"in {names[j]!r}")


def _placed(axis: Axis, cells: list[Any]) -> tuple[Floats, Floats, Mask]:
    """The cells' coordinates, the same with NaN for illegal ones, and which lie out of range."""
    positions, outside = axis.positions(cells)
    if isinstance(axis, Options) or not np.isnan(positions).any():
        return positions, positions, outside
    return axis.coordinates(as_numbers(cells)), positions, outside


def _loosely(option: Any) -> str:
    """An option's text, without the differences that may be slips in typing it."""
    return unicodedata.normalize("NFKC", str(option)).strip(" .,;:").casefold()


def _change(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The first constant that differs, in words, or an empty text if none does."""
    for name in {**before, **now}:
        if name not in before or name not in now or not _same(before[name], now[name]):
            old, new = (_shown(each[name]) if name in each else "absent" for each in (before, now))
            if name not in now:
                return f"the problem no longer has {name!r}"
            return f"the constant {name!r} was {old}, now {new}"
    return ""


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, int) and isinstance(new, int):
        return old == new
    if isinstance(old, numbers.Real) and isinstance(new, numbers.Real):
        return math.isclose(old, new, rel_tol=_SAME) or (old != old and new != new)
    if isinstance(new, str) and isinstance(old, numbers.Real):
        # pandas has read a text like "6205" or "6.0" as a number.
        return new.replace(".", "", 1).isdigit() and float(new) == old
    return as_json(old) == as_json(new)


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else f"{value!r:.40}"
