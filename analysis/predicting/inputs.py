"""Turning designs in the user's numbers into the inputs of a Gaussian process."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from bnb_ray.analysis.variables import Variable, active
from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.space import REAL, UNORDERED, Space
from bnb_ray.problem.evaluation.given import is_empty
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.storage.result import Result
from bnb_ray.surrogates.features import Features

# As in the search, a catalogue is described by no more of its columns than this.
_MOST_PROPERTIES = 8
_LISTED = 10


class Inputs:
    """The inputs of a run's surrogates.

    Unlike the search, this takes a listed or whole number as a real, so that it can be varied. An
    option with no order gives a label, and the numbers that describe it.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self._columns: list[tuple[int, Callable[[Floats], Floats]]] = []
        kinds, ends, logs = list[int](), [], []
        for place, variable in enumerate(variables):
            for kind, convert, values in _columns(variable):
                logs += [len(kinds)] * (convert is _logarithm)
                self._columns.append((place, convert))
                kinds.append(kind)
                ends.append((convert(values).min(), convert(values).max()))
        lower, upper = np.array(ends, dtype=float).T
        none = np.empty(0)
        self.features = Features(
            Space(lower, upper, np.array(kinds), 1, none, none, 0.0, logs=tuple(logs))
        )
        self._resting = np.concatenate([v.legal(np.full(1, 0.5 * v.ordered)) for v in variables])

    def __call__(self, V: Floats) -> Floats:
        """The designs as `features` takes them."""
        V = np.where(active(self.variables, V) & ~np.isnan(V), V, self._resting)
        return np.column_stack([convert(V[:, place]) for place, convert in self._columns])

    def read(self, designs: object) -> Floats:
        """Read designs in any form that `start` takes into `V`.

        Raises InputError if one is wrong.
        """
        vectors = {variable.stated["of"] for variable in self.variables if "of" in variable.stated}
        sheet = Sheet("designs", designs.front if isinstance(designs, Result) else designs, vectors)
        names, cells = [variable.name for variable in self.variables], []
        for variable in self.variables:
            header = sheet.header(variable.name, names)
            if header is None and len(sheet) and "when" not in variable.stated:
                raise sheet.missing(variable.name)
            text = any(isinstance(option, str) for option in variable.options)
            cells.append([None] * len(sheet) if header is None else sheet.cells(header, text))
        V = np.column_stack([v.numbers(c) for v, c in zip(self.variables, cells, strict=True)])
        matters = active(self.variables, V)
        for row, place in np.argwhere(~np.isfinite(V) & matters)[:1].tolist():
            variable, cell = self.variables[place], cells[place][row]
            given = "is empty" if is_empty(cell) else f"is {cell!r:.60}"
            raise sheet.error(row, f"{variable.name} {given}: give {_wanted(variable)}")
        return np.where(matters, V, np.nan)


def _columns(variable: Variable) -> list[tuple[int, Callable[[Floats], Floats], Floats]]:
    """Each input's kind, its function of the variable's numbers, and the extreme numbers."""
    ends = np.array([variable.lower, variable.upper])
    number = (REAL, _logarithm if variable.log else np.asarray, ends)
    if variable.ordered:
        return [number]
    if variable.numeric:
        options = np.sort(variable.options).astype(float)
        return [(UNORDERED, functools.partial(_nearest, options), ends), number]
    tables = [each for each in variable.properties.T if len(each) and np.ptp(each) > 0]
    positions = np.arange(variable.upper + 1)
    return [
        (UNORDERED, np.asarray, ends),
        *((REAL, functools.partial(_entries, t), positions) for t in tables[:_MOST_PROPERTIES]),
    ]


def _logarithm(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-300))


def _nearest(options: Floats, values: Floats) -> Floats:
    return np.searchsorted((options[1:] + options[:-1]) / 2, values).astype(float)


def _entries(table: Floats, positions: Floats) -> Floats:
    return table[positions.astype(np.int64)]


def _wanted(variable: Variable) -> str:
    if variable.numeric:
        return "a finite number"
    more = len(variable.options) - _LISTED
    listed = ", ".join(map(repr, variable.options[:_LISTED])) + f" and {more:,} more" * (more > 0)
    if variable.kind == "catalogue":
        return f"one of the rows that the run has evaluated, which are all that it stores: {listed}"
    return f"one of its options: {listed}"
