"""Applying a problem's `derived` to outputs that were stored, told or predicted."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Floats, Mask
from bnb_ray.problem.encoding.encoding import Encoding, scalar_columns, scalar_design
from bnb_ray.problem.encoding.space import ABSENT
from bnb_ray.problem.evaluation.derived import LackingError, call_derived
from bnb_ray.problem.evaluation.outputs import Reader, UnsizedError, as_floats

# A model's outputs for several designs, named as in the log: `name`, `name[0]` or `outer.inner`.
# Each is an array of floats with NaN for no value, or of objects with None.
Columns = Mapping[str, NDArray[Any]]


class Parts(NamedTuple):
    """All that the model returned for the designs `X`, which is what `derived` reads."""

    encoding: Encoding
    X: Floats
    columns: Columns

    def chosen(self, which: Mask) -> "Parts":
        columns = {name: cells[which] for name, cells in self.columns.items()}
        return Parts(self.encoding, self.X[which], columns)


class Derived(NamedTuple):
    """The result of applying `derived` to stored or predicted outputs.

    Attributes:
        values: The problem's outputs, as `(outputs, designs)`. Those that it did not give are
            ABSENT.
        read: The columns that it read, in the order in which it first read them.
        lacking: For each design where this happened, a column that it asked for and did not get.
        errors: For each design where it raised anything else, the error.
        lengths: The lengths of the arrays that it returned and that the problem has no columns for.
    """

    values: Floats
    read: list[str]
    lacking: dict[int, str]
    errors: dict[int, str]
    lengths: dict[str, int]

    @property
    def gives(self) -> Mask:
        """Which of the outputs it gave for any design."""
        return np.asarray((self.values != ABSENT).any(axis=1))


def derived_at(encoding: Encoding, X: Floats, columns: Columns) -> Derived:
    """Apply `derived` to the designs `X`, whose outputs are the `columns`. This never raises."""
    problem, reader = encoding.problem, Reader(encoding.problem, strict=False)
    table, found = _Table(columns), Derived(np.full((reader.width, len(X)), ABSENT), [], {}, {}, {})

    def apply(values: dict[str, Any], which: int | slice, first: int, count: int) -> bool:
        try:
            more = call_derived(problem, values, _Stored(table, table.names, which))
            outputs, lacking = reader.read(more, count, "derived")
        except LackingError as error:
            found.lacking.update({first: error.args[0]} if count == 1 else {})
            return False
        except (Exception, SystemExit) as error:
            text = f"{type(error).__name__}: {error}"
            if isinstance(error, UnsizedError):
                found.lengths.update(error.lengths)
            found.errors.update({first: text} if count == 1 else {})
            return False
        for name, place in reader.places if lacking else ():
            if name in lacking:
                outputs[place] = ABSENT
        found.values[:, first : first + count] = outputs
        return True

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not problem.vectorized:
            designs = scalar_columns(encoding.decode(X))
            for index in range(len(X)):
                apply(scalar_design(designs, index), index, index, 1)
        spans = [(0, len(X))] if problem.vectorized and len(X) else []
        for first, last in spans:
            # Bisect the designs to find those that make the call fail.
            if not apply(encoding.decode(X[first:last]), slice(first, last), first, last - first):
                middle = (first + last) // 2
                spans += [(first, middle), (middle, last)] if first < middle else []
    found.read.extend(table.read)
    return found


class _Table:
    """The stored outputs, which notes the columns that are read."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.read = columns, dict[str, None]()
        self.names = _nested(columns)
        self._stacked: dict[Any, tuple[NDArray[Any], Mask | None]] = {}

    def cells(self, names: str | tuple[str, ...], which: int | slice) -> Any:
        """The values of one column, or of an array's columns."""
        listed = (names,) if isinstance(names, str) else names
        if names not in self._stacked:
            self.read |= dict.fromkeys(listed)
            block = np.column_stack([self.columns[name] for name in listed])
            gaps = (block != block) | np.equal(block, np.array(None))
            block = block[:, 0] if isinstance(names, str) else as_floats(block)
            self._stacked[names] = block, gaps if gaps.any() else None
        block, empty = self._stacked[names]
        if empty is not None and empty[which].any():
            raise LackingError(listed[int(np.nonzero(empty[which])[-1][0])])
        if isinstance(which, int) and block.ndim == 1:
            return block.item(which)
        return block[which].copy()


class _Stored(Mapping[str, Any]):
    """The outputs of some of a table's designs, in the form in which the model returned them."""

    def __init__(self, table: _Table, names: dict[str, Any], which: int | slice) -> None:
        self._table, self._names, self._which = table, names, which

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if (names := self._names.get(name)) is None:
            raise LackingError(name)
        if isinstance(names, dict):
            return _Stored(self._table, names, self._which)
        return self._table.cells(names, self._which)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _nested(columns: Iterable[str]) -> dict[str, Any]:
    """The columns, arranged as the model returned them.

    Each output's name leads to its column, to the columns of an array, or to a nested mapping.
    """
    present = set(columns := list(columns))
    names: dict[str, Any] = {name: name for name in columns}
    for stem in (name[:-3] for name in columns if name.endswith("[0]")):
        entries = (f"{stem}[{index}]" for index in range(len(columns) + 1))
        names[stem] = tuple(itertools.takewhile(present.__contains__, entries))
    for name, value in list(names.items()):
        *outers, last = name.split(".")
        inner = names
        for outer in outers:
            inner = inner.setdefault(outer, {})
            if not isinstance(inner, dict):
                break
        else:
            inner[last] = value
    return names
