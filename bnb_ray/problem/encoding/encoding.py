"""Translation between the user's values and the numbers of `Space`."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.encoding.axes import Axis, Column, Options, axis_of
from bnb_ray.problem.encoding.conditions import conditions_of
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.statement import Statement, output_columns, variable_columns


class Encoding:
    """Translates between the user's values and the numbers of a problem's `space`.

    Attributes:
        axes: The axis of each column of a design, by name.
        options: The values of each choice or catalogue, in the order of their positions.
        tables: The columns of each catalogue, in the same order.
        constraints, kept: The names of a row's columns in `C` and in `K`, each mapped to the name
            of its output.
        outputs: The names of all columns of a row between the design and the violation.
    """

    def __init__(self, problem: Statement) -> None:
        self.problem = problem
        self.axes: dict[str, Axis] = {}
        self._places: list[tuple[str, Axis, int | slice]] = []
        for name, variable in problem.variables.items():
            axis, first, columns = (
                axis_of(variable),
                len(self.axes),
                variable_columns(name, variable),
            )
            self.axes |= dict.fromkeys(columns, axis)
            place = first if columns == [name] else slice(first, len(self.axes))
            self._places.append((name, axis, place))
        listed = {name: axis for name, axis in self.axes.items() if isinstance(axis, Options)}
        self.options = {name: axis.options for name, axis in listed.items()}
        self._listed = np.array(
            [j for j, name in enumerate(self.axes) if name in listed], dtype=int
        )
        self.tables = {name: axis.table for name, axis in listed.items() if axis.table}
        self.constraints = output_columns(problem, problem.constraints)
        self.kept = output_columns(problem, problem.keep)
        self.outputs = [*problem.objectives, *self.constraints, *self.kept]
        self.signs = np.array([1.0] * len(problem.minimize) + [-1.0] * len(problem.maximize))
        axes = list(self.axes.values())
        ends = [problem.constraints[name] for name in self.constraints.values()]
        limits = np.array(ends, dtype=float).reshape(-1, 2)
        self.space = Space(
            lower=np.array([axis.lower for axis in axes], dtype=float) + 0.0,
            upper=np.array([axis.upper for axis in axes], dtype=float) + 0.0,
            kinds=np.array([axis.kind for axis in axes], dtype=np.int64),
            objectives=len(problem.objectives),
            constraint_lower=limits[:, 0].copy(),
            constraint_upper=limits[:, 1].copy(),
            equality_tolerance=problem.equality_tolerance,
            descriptors={j: a.descriptors for j, a in enumerate(axes) if isinstance(a, Options)},
            logs=tuple(j for j, axis in enumerate(axes) if axis.log),
            conditions=conditions_of(problem.variables),
            kept=len(self.kept),
            noisy=problem.noisy,
            coarse_cost=0.0 if problem.coarse is None else problem.coarse_cost,
        )

    def decode(self, X: Floats) -> dict[str, Any]:
        """What a vectorised model is given for the designs `X`. Every array is a fresh copy."""
        columns = self.space.canonical(X).T.copy()
        positions: Any = columns.take(self._listed, axis=0).astype(np.int64) if self.options else ()
        listed = iter(positions)
        values: dict[str, Any] = {}
        for name, axis, place in self._places:
            if name in self.tables:
                rows = next(listed)
                values[name] = {key: cells[rows] for key, cells in self.tables[name].items()}
            elif name in self.options:
                values[name] = self.options[name].take(next(listed))
            elif (x := columns[place]).ndim == 1:
                values[name] = axis.values(x)
            else:
                values[name] = axis.values(x.T.flatten()).reshape(x.shape[::-1])
        return values

    def output_columns(self, rows: Floats) -> dict[str, Column]:
        """The outputs of evaluated `rows`, as the model returned them."""
        values = self.space.Y(rows).T.copy()
        values[: len(self.signs)] *= self.signs[:, None]
        return dict(zip(self.outputs, values, strict=True))

    def design_columns(self, X: Floats) -> dict[str, Column]:
        """Designs in the user's terms. A catalogue gives its label, then `name.column`s."""
        columns: dict[str, Column] = {}
        for name, value in self.decode(X).items():
            variable = self.problem.variables[name]
            if isinstance(variable, Catalogue):
                columns[name] = value.pop(variable.label)
                columns.update({f"{name}.{key}": cells for key, cells in value.items()})
            else:
                entries = [value] if value.ndim == 1 else value.T
                columns.update(zip(variable_columns(name, variable), entries, strict=True))
        return columns

    def inactive(self, X: Floats) -> dict[str, Mask]:
        """For each of the `design_columns` that has a `when`, where it is inactive."""
        idle = ~self.space.active(X)
        found: dict[str, Mask] = {}
        for name, _, place in self._places:
            variable = self.problem.variables[name]
            if variable.when:
                names = variable_columns(name, variable)
                names += [f"{name}.{key}" for key in self.tables.get(name, ())]
                first = place if isinstance(place, int) else place.start
                found |= dict.fromkeys(names, idle[:, first])
        return found


def scalar_columns(decoded: dict[str, Any]) -> dict[str, Any]:
    """Convert what `decode` returned to the form from which `scalar_design` picks a design."""
    return {name: _scalars(value) for name, value in decoded.items()}


def scalar_design(columns: dict[str, Any], index: int, *_: Any) -> dict[str, Any]:
    """One design, for a scalar model. Its vectors are fresh copies, which the model may change."""
    return {
        name: cells[index] if type(cells) is list else cells[index].copy()
        for name, cells in columns.items()
    }


def _scalars(value: Any) -> Any:
    if not isinstance(value, dict):
        return value.tolist() if value.ndim == 1 else value
    rows = zip(*(cells.tolist() for cells in value.values()), strict=True)
    return [dict(zip(value, row, strict=True)) for row in rows]
