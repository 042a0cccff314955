"""Widening a problem to take given designs, whose numbers may lie off their grid or list."""

import copy
import dataclasses
import numbers
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding.axes import Axis, as_numbers
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.evaluation.given import variable_cells
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import Variable, variable_columns
from bnb_ray.problem.tables.sheet import Sheet
from bnb_ray.problem.variables import Choice, Integer, Real


def widened(problem: Problem, sheet: Sheet) -> tuple[Problem, list[str]]:
    """The widened problem, and the variables for which the `sheet` exceeds the bounds."""
    encoding, variables, beyond = Encoding(problem), dict(problem.variables), []
    cells = variable_cells(sheet, encoding)
    for name, variable in problem.variables.items():
        columns = variable_columns(name, variable)
        given = [cell for column in columns for cell in cells[column]]
        values, (x, outside) = as_numbers(given), encoding.axes[columns[0]].positions(given)
        # A value that is very near a grid's value must not be moved onto it.
        near = (
            isinstance(variable, Real)
            and (variable.step or variable.log)
            and _moved(encoding.axes[columns[0]], x, values)
        )
        if (np.isnan(x) & np.isfinite(values)).any() or near:
            variables[name] = _with_room(variable, values[np.isfinite(values)].tolist())
        beyond += [name] * bool(outside.any())
    problem = copy.copy(problem)
    problem.variables = variables
    return problem, beyond


def _moved(axis: Axis, x: Floats, values: Floats) -> bool:
    legal = ~np.isnan(x)
    return not np.allclose(axis.values(x[legal]), values[legal], rtol=1e-14, atol=0)


def _with_room(variable: Variable, values: list[float]) -> Variable:
    if isinstance(variable, Real | Integer):
        ends: list[Any] = [variable.lower, variable.upper]
        ends += [each for each in values if isinstance(variable, Real) or each.is_integer()]
        return dataclasses.replace(variable, lower=min(ends), upper=max(ends), log=False, step=None)
    options = variable.options if isinstance(variable, Choice) else [None]
    if isinstance(variable, Choice) and all(
        isinstance(o, numbers.Real) and not isinstance(o, bool) for o in options
    ):
        whole = all(isinstance(each, int) for each in options)
        new = [int(each) if whole and each.is_integer() else each for each in values]
        return Choice(
            list(dict.fromkeys([*options, *new])), ordered=variable.ordered, when=variable.when
        )
    return variable
