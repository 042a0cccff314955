"""Translation between the user's values and the numbers of `Space`."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.space import ORDERED, REAL, SORTED, UNORDERED, Space
from bnb_ray.problem.statement import Statement, Variable
from bnb_ray.problem.variables import Binary, Choice, Integer, Real

Column = NDArray[Any]

# Each column of a catalogue is a further dimension for a surrogate to learn.
_MOST_DESCRIPTORS = 8


class Encoding:
    """The `space` of a problem, and the values behind its positions.

    `options` holds each choice's values and `tables` each catalogue's columns, by position.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.options: dict[str, Column] = {}
        self.tables: dict[str, dict[str, Column]] = {}
        for name, variable in problem.variables.items():
            if isinstance(variable, Choice):
                self.options[name] = _as_column(variable.options)
            elif isinstance(variable, Catalogue):
                self.tables[name] = _sorted_by_likeness(variable)
                self.options[name] = self.tables[name][variable.label]
        lower, upper, kinds = zip(*map(_extent, problem.variables.values()), strict=True)
        limits = np.array(list(problem.constraints.values()), dtype=float).reshape(-1, 2)
        self.space = Space(
            lower=np.array(lower, dtype=float) + 0.0,
            upper=np.array(upper, dtype=float) + 0.0,
            kinds=np.array(kinds, dtype=np.int64),
            objectives=len(problem.objectives),
            constraint_lower=limits[:, 0].copy(),
            constraint_upper=limits[:, 1].copy(),
            equality_tolerance=problem.equality_tolerance,
            descriptors={
                column: _descriptors(self.tables.get(name, {name: self.options[name]}))
                for column, name in enumerate(problem.variables)
                if name in self.options
            },
        )
        self.signs = np.array([1.0] * len(problem.minimize) + [-1.0] * len(problem.maximize))
        self._kinds = list(zip(problem.variables, kinds, strict=True))
        self._discrete = np.flatnonzero(self.space.kinds != REAL)

    def decode(self, X: Floats) -> dict[str, Any]:
        """What a vectorised model is given for the designs `X`. Every array is a fresh copy."""
        columns = X.T.copy()
        integers = iter(columns.take(self._discrete, axis=0).astype(np.int64))
        values: dict[str, Any] = {}
        for column, (name, kind) in enumerate(self._kinds):
            if kind == REAL:
                values[name] = columns[column]
            elif kind == ORDERED:
                values[name] = next(integers)
            elif kind == UNORDERED:
                values[name] = self.options[name].take(next(integers))
            else:
                rows = next(integers)
                values[name] = {key: cells[rows] for key, cells in self.tables[name].items()}
        return values

    def output_columns(self, rows: Floats) -> dict[str, Column]:
        """The objectives and constraints of evaluated `rows`, as the model returned them."""
        objectives = (self.space.F(rows) * self.signs).T
        columns = dict(zip(self.problem.objectives, objectives, strict=True))
        return columns | dict(zip(self.problem.constraints, self.space.C(rows).T, strict=True))

    def design_columns(self, X: Floats) -> dict[str, Column]:
        """Designs in the user's terms. A catalogue gives its label, then `name.column`s."""
        columns: dict[str, Column] = {}
        for name, value in self.decode(X).items():
            variable = self.problem.variables[name]
            if isinstance(variable, Catalogue):
                columns[name] = value.pop(variable.label)
                columns.update({f"{name}.{key}": cells for key, cells in value.items()})
            else:
                columns[name] = value
        return columns


def _extent(variable: Variable) -> tuple[float, float, int]:
    match variable:
        case Real():
            return variable.lower, variable.upper, REAL
        case Integer():
            return variable.lower, variable.upper, ORDERED
        case Binary():
            return 0, 1, ORDERED
        case Choice():
            return 0, len(variable.options) - 1, UNORDERED
        case Catalogue():
            return 0, len(variable) - 1, SORTED


def _as_column(options: Sequence[Any]) -> Column:
    """Numbers, flags or text as a typed array; a mixture, or anything else, as objects."""
    types = {type(option) for option in options}
    if types == {bool} or types == {str} or (types <= {int, float} and _fit_floats(options)):
        return np.array(options)
    column = np.empty(len(options), dtype=object)
    for position, option in enumerate(options):
        column[position] = option
    return column


def _fit_floats(options: Sequence[float]) -> bool:
    return all(isinstance(option, float) or abs(option) <= 2**53 for option in options)


def _descriptors(columns: dict[str, Column]) -> Floats:
    """The first few columns of finite numbers that vary, as `(rows, columns)`."""
    numbers = (cells.astype(float) for cells in columns.values() if cells.dtype.kind in "iufb")
    varying = (cells for cells in numbers if np.isfinite(cells).all() and np.ptp(cells) > 0)
    rows = len(next(iter(columns.values())))
    return np.column_stack([np.empty((rows, 0)), *itertools.islice(varying, _MOST_DESCRIPTORS)])


def _sorted_by_likeness(catalogue: Catalogue) -> dict[str, Column]:
    """The catalogue's columns, with similar rows side by side whatever their order in the file.

    Rows are ordered along the first principal component of the numeric columns' ranks.
    """
    columns = catalogue.columns
    numeric = [cells for cells in columns.values() if cells.dtype.kind in "iufb"]
    order = np.arange(len(catalogue))
    if numeric:
        ranks = np.array([np.searchsorted(np.sort(cells), cells) for cells in numeric], dtype=float)
        centred = ranks - ranks.mean(axis=1, keepdims=True)
        weights = np.linalg.eigh(centred @ centred.T)[1][:, -1]
        # Whole-number weights make the order exact, and so the same on every machine.
        weights = np.rint(weights * 100)
        weights *= np.sign(weights[np.flatnonzero(weights)[0]])
        order = np.lexsort((columns[catalogue.label].astype(str), weights @ ranks))
    return {key: cells[order] for key, cells in columns.items()}
