"""The argument `fixed` of `ask`, as the part of the space that it leaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bnb_ray.errors import InputError, unknown
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.evaluator import Evaluator
from bnb_ray.search.algorithms.fixed import box_with


def box_of(fixed: Any, evaluator: Evaluator) -> Space | None:
    """The part of the space that `fixed` leaves, or None if nothing is fixed. Raises InputError."""
    if fixed is not None and not isinstance(fixed, Mapping):
        raise InputError(f"fixed={fixed!r:.60}: give a dict with a value for each fixed variable")
    encoding = evaluator.encoding
    names, columns = list(encoding.axes), {}
    for name, value in _by_column(fixed or {}, encoding).items():
        axis = encoding.axes[name]
        plain = value.item() if isinstance(value, np.generic) else value
        if np.isnan(x := axis.positions([plain])[0][0]):
            raise InputError(f"fixed has {name}={value!r:.60}: give {axis.wanted}")
        columns[names.index(name)] = float(x) + 0.0
    for dependents, controller, values in encoding.space.conditions:
        for j in columns.keys() & set(dependents.tolist()):
            if columns.get(controller) not in values.tolist():
                shown = encoding.axes[names[controller]].values(values[:5]).tolist()
                raise InputError(
                    f"fixed has {names[j]!r}, which is active only for some values of "
                    f"{names[controller]!r}: fix that too, to {' or '.join(map(repr, shown))}"
                )
    return box_with(evaluator.space, columns) if columns else None


def _by_column(fixed: Mapping[Any, Any], encoding: Encoding) -> dict[str, Any]:
    """The values, with one for each entry of a variable that has a `size`."""
    values = {}
    for name, value in fixed.items():
        if name in encoding.axes:
            values[name] = value
            continue
        if name not in encoding.problem.variables:
            raise InputError(f"fixed: {unknown('variable', name, encoding.problem.variables)}")
        entries = [each for each in encoding.axes if each.rpartition("[")[0] == name]
        given = np.array(value, dtype=object)
        if given.shape not in ((), (len(entries),)):
            raise InputError(f"fixed has {name}={value!r:.60}: give one value, or {len(entries)}")
        values |= zip(entries, np.broadcast_to(given, len(entries)).tolist(), strict=True)
    return values
