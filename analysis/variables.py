"""A run's variables, as its folder describes them, and designs as arrays of numbers.

Such an array is called `V`, and has the shape `(designs, variables)`. A numeric variable has its
value there, and any other has the position of its option. An inactive variable has NaN.
"""

import ast
import math
import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.axes import as_numbers
from bnb_ray.problem.texts import stable_repr

# Listed values that span more than this ratio, such as a series of resistors, are put on a
# logarithmic scale.
_WIDE_RATIO = 8


class Variable:
    """One column of a design. An entry of a vector is a variable of its own here.

    Attributes:
        options: A choice's values, or the labels of those catalogue rows that the run evaluated.
        numeric: Whether its values are numbers, between which there are others.
        ordered: Whether neighbouring values are alike.
        lower, upper: The range of its numbers in `V`.
        properties: The numbers in the other columns of a catalogue: `(options, columns)`.
    """

    def __init__(self, stated: Mapping[str, Any], evaluated: pd.DataFrame) -> None:
        self.stated, self.name, self.kind = stated, str(stated["name"]), str(stated["kind"])
        self.options: list[Any] = [literal(text) for text in stated.get("options", ())]
        self.properties = np.empty((0, 0))
        if self.kind == "catalogue":
            rows = evaluated.dropna(subset=self.name).drop_duplicates(self.name)
            columns = [name for name in rows.columns if name.startswith(f"{self.name}.")]
            self.options = rows[self.name].tolist()
            self.properties = rows[columns].select_dtypes(["number", "bool"]).to_numpy(float)
        listed = self.kind in ("choice", "catalogue")
        self.numeric = not listed or (self.kind == "choice" and all(map(_is_number, self.options)))
        self.ordered = not listed or bool(stated.get("ordered"))
        ends = [stated.get("lower", 0), stated.get("upper", 1)]
        if listed:
            ends = self.options if self.numeric else [0, max(len(self.options) - 1, 0)]
        elif "step" in stated:
            ends[1] = ends[0] + (self._count - 1) * stated["step"]
        self.lower, self.upper = float(min(ends)), float(max(ends))
        wide = listed and self.numeric and 0 < _WIDE_RATIO * self.lower < self.upper
        self.log = bool(stated.get("log")) or wide

    @property
    def continuous(self) -> bool:
        return self.kind == "real" and "step" not in self.stated

    @property
    def count(self) -> float:
        """How many values it can take."""
        if self.continuous:
            return math.inf if self.lower < self.upper else 1
        return int(self.stated.get("rows", len(self.options))) or self._count

    @property
    def _count(self) -> int:
        span = self.stated.get("upper", 1) - self.stated.get("lower", 0)
        return math.floor(float(span / self.stated.get("step", 1)) + 1e-9) + 1

    def numbers(self, cells: Sequence[Any]) -> Floats:
        """The cells as entries of `V`. An empty cell or an unknown value becomes NaN."""
        if self.numeric:
            return as_numbers(cells)
        return np.array([self._positions.get(_key(cell), np.nan) for cell in cells], dtype=float)

    def value(self, number: float) -> Any:
        """The user's value behind an entry of `V`."""
        if math.isnan(number):
            return None
        if not self.numeric:
            return self.options[int(number)]
        return int(number) if not self.continuous and number == int(number) else float(number)

    def shares(self, values: Floats) -> Floats:
        """Where the values lie in the range, from 0 to 1."""
        low, high = self.lower, self.upper
        if self.log:
            values, low, high = np.log(np.maximum(values, 1e-300)), math.log(low), math.log(high)
        return (values - low) / (high - low or 1.0)

    def between(self, shares: Floats) -> Floats:
        """The inverse of `shares`."""
        if self.log:
            return np.asarray(self.lower * (self.upper / self.lower) ** shares)
        return np.asarray(self.lower + shares * (self.upper - self.lower))

    def legal(self, shares: Floats) -> Floats:
        """Map shares from 0 to 1 to the variable's values, so that each gets an even part."""
        if self.continuous:
            return self.between(shares)
        if self.kind in ("choice", "catalogue"):
            listed = np.sort(self.options) if self.numeric else np.arange(self.upper + 1)
            return np.asarray(listed[(shares * len(listed)).astype(int).clip(0, len(listed) - 1)])
        step = self.stated.get("step", 1)
        steps = (
            (self.between(shares) - self.lower) / step + 0.5 if self.log else shares * self.count
        )
        return np.asarray(self.lower + step * np.minimum(np.floor(steps), self.count - 1))

    @cached_property
    def _positions(self) -> dict[str, int]:
        # Options that have the same `repr` are stored with a number after it.
        texts = self.stated.get("options", ())
        numbered = {f"{text} #{place + 1}": place for place, text in enumerate(texts)}
        quoted = {text: place for place, text in enumerate(texts)}
        return numbered | quoted | {_key(each): place for place, each in enumerate(self.options)}


def numbers_of(variables: Sequence[Variable], table: pd.DataFrame) -> Floats:
    """The array `V` for one of a run's tables."""
    columns = [variable.numbers(table[variable.name].tolist()) for variable in variables]
    V = np.column_stack(columns)
    return np.where(active(variables, V), V, np.nan)


def active(variables: Sequence[Variable], V: Floats) -> Mask:
    """Which entries of `V` are active, according to the variables' `when`."""
    places = {variable.name: place for place, variable in enumerate(variables)}
    conditions = [
        (place, places[name], variables[places[name]].numbers([literal(text) for text in texts]))
        for place, variable in enumerate(variables)
        for name, texts in variable.stated.get("when", {}).items()
    ]
    mask, before = np.ones(V.shape, dtype=bool), -1
    # A variable that decides another may have a condition itself, so this is repeated until nothing
    # changes.
    while conditions and before != (before := int(mask.sum())):
        for place, controller, values in conditions:
            mask[:, place] &= mask[:, controller] & np.isin(V[:, controller], values)
    return mask


def literal(text: str) -> Any:
    """The value whose `repr` this is, or else the text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _key(cell: Any) -> str:
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return cell if isinstance(cell, str) else stable_repr(cell)
