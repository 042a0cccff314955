"""Axes: how one variable's values map to the numbers that the search sees, and back."""

import itertools
import math
import numbers
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.encoding.space import ORDERED, REAL, SORTED, UNORDERED
from bnb_ray.problem.statement import Variable
from bnb_ray.problem.texts import stable_repr
from bnb_ray.problem.variables import STEP_ROUNDING, Binary, Choice, Integer, Real

Column = NDArray[Any]

# Each column of a catalogue is a further dimension for a surrogate, so it gets at most this many.
_MOST_DESCRIPTORS = 8
# An error lists no more of a variable's options than this.
_LISTED = 10
# Values are rounded to this many digits, which survive a logarithm and its inverse. So a value that
# is read back from a table stays the same.
_LOG_DIGITS = 13
# A given value lies on a grid if it is within `_ON_GRID` of a step from it. The values of a grid
# with up to `_TABULATED` steps are computed once and kept.
_ON_GRID, _TABULATED = 1e-6, 4_096


class Axis:
    """The axis of a real variable, on which the search sees the value itself.

    Attributes:
        lower, upper, kind, log: The variable's entries in `Space`.
        least, most: The range of the user's values.
    """

    kind, log = REAL, False

    def __init__(self, least: float, most: float) -> None:
        self.lower = self.least = least
        self.upper = self.most = most

    @property
    def wanted(self) -> str:
        """What a legal value is, in words."""
        return f"a number from {self.least:.15g} to {self.most:.15g}"

    def values(self, x: Floats) -> Column:
        return x

    def positions(self, given: Sequence[Any]) -> tuple[Floats, Mask]:
        """The search's numbers for the `given` values, and which of those lie out of range.

        The number of an illegal value is NaN.
        """
        return self._positions(as_numbers(given))

    def coordinates(self, values: Floats) -> Floats:
        """The search's numbers for `values`, even beyond the axis's ends or between its steps."""
        x = self._positions(values)[0]
        return np.where(np.isnan(x) & np.isfinite(values), self._continued(values), x)

    def _positions(self, values: Floats) -> tuple[Floats, Mask]:
        inside = (values >= self.least - self._slack) & (values <= self.most + self._slack)
        x = np.where(inside, self.encoded(np.where(inside, values, self.least)), np.nan)
        return x, ~inside & np.isfinite(values)

    def _continued(self, values: Floats) -> Floats:
        return values

    @property
    def _slack(self) -> float:
        return 0.0

    def encoded(self, values: Floats) -> Floats:
        """The search's numbers for `values` that are in range. It is NaN for those off the grid."""
        return values


class Logarithmic(Axis):
    """The axis of a real variable, on which the search sees the logarithm of the value."""

    log = True

    def __init__(self, least: float, most: float) -> None:
        super().__init__(least, most)
        self.lower, self.upper = math.log(least), math.log(most)

    def values(self, x: Floats) -> Column:
        shift = np.minimum(_LOG_DIGITS - 1 - np.floor(x / math.log(10)), 300)
        up, down = 10.0 ** np.maximum(shift, 0), 10.0 ** np.maximum(-shift, 0)
        values = np.rint(np.exp(x) * up / down) * down / up
        values[x <= self.lower], values[x >= self.upper] = self.least, self.most
        return np.asarray(values.clip(self.least, self.most))

    def encoded(self, values: Floats) -> Floats:
        x = np.log(values).clip(self.lower, self.upper)
        return np.select([values == self.least, values == self.most], [self.lower, self.upper], x)

    def _continued(self, values: Floats) -> Floats:
        return np.log(np.where(values > 0, values, np.nan))


class Whole(Axis):
    """The axis of an integer variable, on which the search sees the value itself."""

    kind = ORDERED

    def __init__(self, least: float, most: float, log: bool = False) -> None:
        super().__init__(least, most)
        self.log = log

    @property
    def wanted(self) -> str:
        return super().wanted.replace("a number", "a whole number")

    def values(self, x: Floats) -> Column:
        return x.astype(np.int64)

    def encoded(self, values: Floats) -> Floats:
        return np.where(values == np.rint(values), values, np.nan)


class Grid(Axis):
    """The axis of a variable with a `step`, on which the search sees a whole number of steps.

    Steps are counted from about zero, so that ratios are kept. Values are computed from the
    decimals that the user wrote, so 0.1 + 2 * 0.1 is 0.3.
    """

    kind = ORDERED

    def __init__(self, variable: Real | Integer, step: float) -> None:
        super().__init__(variable.lower, variable.upper)
        self.log, self._step, self._whole = variable.log, step, isinstance(variable, Integer)
        self._start, self._stride, end = (Fraction(str(v)) for v in (self.least, step, self.most))
        rounding = Fraction(0 if self._whole else STEP_ROUNDING)
        steps = math.floor((end - self._start) / self._stride + rounding)
        self._near_end = end - rounding * self._stride
        self.lower = max(round(self.least / step), 1) if self.log else round(self.least / step)
        self.upper = self.lower + steps

    @property
    def wanted(self) -> str:
        return f"{super().wanted} in steps of {self._step:.15g}"

    def values(self, x: Floats) -> Column:
        steps = (between := x - self.lower).astype(np.int64)
        if (off := steps != between).any():
            # A design may have been built off the grid, and told as it was built.
            built = self.least + between * self._step
            on_grid = self.values(np.where(off, self.lower, x))
            return np.where(off, np.rint(built).astype(np.int64) if self._whole else built, on_grid)
        if self._whole:
            return int(self.least) + int(self._step) * steps
        if self.upper - self.lower < _TABULATED:
            return self._table[steps]
        return self._exact(steps.tolist())

    @cached_property
    def _table(self) -> Floats:
        return self._exact(range(int(self.upper - self.lower) + 1))

    def _exact(self, steps: Sequence[int]) -> Floats:
        values = (self._start + count * self._stride for count in steps)
        return np.array([self.most if v >= self._near_end else float(v) for v in values], float)

    @property
    def _slack(self) -> float:
        return 0.0 if self._whole else _ON_GRID * self._step

    def encoded(self, values: Floats) -> Floats:
        x = np.minimum(self.lower + np.rint((values - self.least) / self._step), self.upper)
        x = np.maximum(x, self.lower)
        return np.where(np.abs(self.values(x) - values) <= self._slack, x, np.nan)

    def _continued(self, values: Floats) -> Floats:
        return np.asarray(self.lower + (values - self.least) / self._step)

    def as_built(self, values: Floats) -> Floats:
        """The `coordinates` of values within half a step of the grid; NaN for any other."""
        x = self.coordinates(values)
        near = (x >= self.lower - 0.5) & (x <= self.upper + 0.5)
        near |= (values >= self.least) & (values <= self.most)
        return np.where(near & ((values == np.rint(values)) | (not self._whole)), x, np.nan)


class Options(Axis):
    """The axis of a choice or a catalogue, on which the search sees a position from 0.

    Attributes:
        options: The choice's values, or the labels of the catalogue's rows.
        table: The catalogue's columns, or None for a choice.
    """

    def __init__(self, variable: Choice | Catalogue) -> None:
        self.table: dict[str, Column] | None = None
        if isinstance(variable, Choice):
            self.options = _as_column(variable.options)
            self.kind = ORDERED if variable.ordered else UNORDERED
        else:
            self.table, self.kind = _sorted_by_likeness(variable), SORTED
            self.options = self.table[variable.label]
        super().__init__(0, len(self.options) - 1)

    @property
    def descriptors(self) -> Floats:
        """The first few columns of finite numbers that vary, as `(options, columns)`."""
        columns = [self.options] if self.table is None else self.table.values()
        numeric = (cells.astype(float) for cells in columns if cells.dtype.kind in "iufb")
        varying = (cells for cells in numeric if np.isfinite(cells).all() and np.ptp(cells) > 0)
        none = np.empty((len(self.options), 0))
        return np.column_stack([none, *itertools.islice(varying, _MOST_DESCRIPTORS)])

    @property
    def wanted(self) -> str:
        listed = ", ".join(map(repr, self.options[:_LISTED].tolist()))
        more = len(self.options) - _LISTED
        return f"one of its options: {listed}" + f" and {more:,} more" * (more > 0)

    def values(self, x: Floats) -> Column:
        return self.options.take(x.astype(np.int64))

    def positions(self, given: Sequence[Any]) -> tuple[Floats, Mask]:
        """An option matches by its value, or by the text that a file would store for it."""
        places = self._places
        x = [next((places[t] for t in _spellings(value) if t in places), np.nan) for value in given]
        return np.array(x, dtype=float), np.zeros(len(x), dtype=bool)

    @cached_property
    def _places(self) -> dict[str, int]:
        spelt = [_spellings(option) for option in self.options.tolist()]
        return {each[way]: index for way in (2, 1, 0) for index, each in enumerate(spelt)}


def axis_of(variable: Variable) -> Axis:
    """The axis of a variable, or of each of its entries."""
    match variable:
        case Real() | Integer() if variable.step is not None:
            return Grid(variable, variable.step)
        case Real():
            return (Logarithmic if variable.log else Axis)(variable.lower, variable.upper)
        case Integer():
            return Whole(variable.lower, variable.upper, variable.log)
        case Binary():
            return Whole(0, 1)
        case _:
            return Options(variable)


def as_numbers(cells: Sequence[Any]) -> Floats:
    """The cells as floats, with NaN for each that holds no number."""
    kinds = float | int | numbers.Real | np.bool_
    return np.array([cell if isinstance(cell, kinds) else np.nan for cell in cells], dtype=float)


def _spellings(value: Any) -> list[str]:
    if isinstance(value, float | np.floating | np.integer):
        value = int(value) if float(value).is_integer() else float(value)
    # A spreadsheet keeps only 15 digits, so numbers also match when rounded.
    rounded = f"{value:.13g}" if isinstance(value, float) else str(value)
    return [stable_repr(value), str(value), rounded]


def _as_column(options: Sequence[Any]) -> Column:
    """The options as a typed array if all are numbers, flags or text, and else as objects."""
    types = {type(option) for option in options}
    if types == {bool} or types == {str} or (types <= {int, float} and _fit_floats(options)):
        return np.array(options)
    column = np.empty(len(options), dtype=object)
    for position, option in enumerate(options):
        column[position] = option
    return column


def _fit_floats(options: Sequence[float]) -> bool:
    return all(isinstance(option, float) or abs(option) <= 2**53 for option in options)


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
