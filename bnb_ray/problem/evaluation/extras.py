"""Keeping what a model returned beyond the outputs that the problem names."""

import numbers
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnb_ray.arrays import Ints
from bnb_ray.problem.evaluation.batches import Extras, joined_extras
from bnb_ray.problem.evaluation.outputs import as_floats
from bnb_ray.problem.texts import storable, without_addresses

# The most entries of an array that is kept without being named in the problem.
LARGEST_ARRAY = 1_000
# The most characters of a text that are kept.
LONGEST_TEXT = 10_000
# The most outputs that are kept of one call. Each is a column of the log.
MOST_OUTPUTS = 1_000
# Mappings within mappings are followed to this depth, and their outputs are named `outer.inner`.
_DEEPEST = 4
_PLAIN = frozenset((float, np.float64, bool))


class Collector:
    """Gathers the `Extras` of one batch. An array is kept at any size if it is a `named` output."""

    def __init__(self, named: Collection[str]) -> None:
        self._named = named
        self._cells: dict[str, tuple[list[int], list[Any]]] = {}
        self._columns: list[Extras] = []

    def add_design(self, index: int, returned: Any, skipped: Collection[str] = ()) -> None:
        """Keep what a scalar model `returned` for design `index`, except `skipped` names."""
        if type(returned) is not dict or len(returned) > MOST_OUTPUTS:
            self._add(index, returned, skipped)
            return
        # Most values need no conversion, and for a quick model this loop must be quick too.
        for name, value in returned.items():
            if name not in skipped:
                if (held := self._cells.get(name)) and (type(value) is float or _is_plain(value)):
                    held[0].append(index)
                    held[1].append(value)
                else:
                    self._add(index, {name: value}, ())

    def _add(self, index: int, returned: Any, skipped: Collection[str]) -> None:
        for name, value in _outputs(returned, skipped):
            if (cell := cell_of(value, name in self._named)) is not None:
                at, cells = self._cells.setdefault(name, ([], []))
                at.append(index)
                cells.append(cell)

    def add_call(self, at: Ints, returned: Any, skipped: Collection[str] = ()) -> None:
        """Keep what a vectorised model `returned` for designs `at`, except `skipped` names."""
        outputs = _outputs(returned, skipped)
        self._columns.append(
            {name: (at, _column(value, len(at), name in self._named)) for name, value in outputs}
        )

    def extras(self) -> Extras:
        if not (self._cells or self._columns):
            return {}
        cells = {name: (np.array(at), column_of(each)) for name, (at, each) in self._cells.items()}
        return joined_extras([(0, each) for each in (cells, *self._columns)])


def cell_of(value: Any, any_size: bool = False) -> Any:
    """One design's value of an output as None, a flag, a number, a text or a vector of floats."""
    if value is None or type(value) is float or type(value) is bool:
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, float):
        return float(value)
    try:
        if not isinstance(value, str) and not np.iscomplexobj(value):
            return _numbers(as_floats(value), any_size)
    except Exception:  # A model may return any object, and converting it may raise anything.
        pass
    try:
        text = value if isinstance(value, str) else without_addresses(str(value))
    except Exception:
        text = f"<{type(value).__name__}>"
    return storable(text[:LONGEST_TEXT])


def column_of(cells: list[Any]) -> NDArray[Any]:
    """Numbers or flags as a typed array, and anything else as objects."""
    types = set(map(type, cells))
    if types == {bool} or types <= {int, float, np.float64}:
        return np.array(cells)
    return np.fromiter(cells, dtype=object, count=len(cells))


def _is_plain(value: Any) -> bool:
    """Whether the value can be stored without conversion."""
    if (kind := type(value)) is str:
        return len(value) <= LONGEST_TEXT and bool(value.isascii())
    return kind in _PLAIN or (kind is int and abs(value) < 2**63)


def _numbers(array: NDArray[Any], any_size: bool) -> Any:
    if array.size == 1:
        return float(array.item())
    if any_size or array.size <= LARGEST_ARRAY:
        return array.flatten() if array.size else None
    return f"an array of {array.size:,} entries, of which the log keeps {LARGEST_ARRAY:,} at most"


def _column(value: Any, count: int, any_size: bool) -> NDArray[Any]:
    """An output of a vectorised call, with one entry for each design.

    A value that does not have one entry for each design is repeated for all of them.
    """
    if type(value) is np.ndarray and value.shape == (count,) and value.dtype.kind in "bif":
        return value.astype(np.float64) if value.dtype.kind == "f" else value.copy()
    listed = isinstance(value, list | tuple) or bool(getattr(value, "shape", ()))
    if listed and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if listed and len(value) == count:
        return column_of([cell_of(each, any_size) for each in value])
    return column_of([cell_of(value, any_size)] * count)


def _outputs(returned: Any, skipped: Collection[str]) -> Iterator[tuple[str, Any]]:
    if hasattr(returned, "keys"):
        yield from (
            each for _, each in zip(range(MOST_OUTPUTS), _flat(returned, skipped), strict=False)
        )


def _flat(
    outputs: Any, skipped: Collection[str], prefix: str = "", depth: int = 1
) -> Iterator[tuple[str, Any]]:
    for key in outputs.keys():  # noqa: SIM118 - Iterating over a pandas Series gives its values.
        if key in skipped:
            continue
        name, value = storable(f"{prefix}{key}"), outputs[key]
        if isinstance(value, Mapping) and depth < _DEEPEST:
            yield from _flat(value, (), f"{name}.", depth + 1)
        else:
            yield name, value
