"""From the variables' `when` to the conditions of a `Space`."""

import graphlib
import itertools
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from bnb_ray.arrays import Floats
from bnb_ray.errors import InputError, unknown
from bnb_ray.problem.encoding.activity import Condition
from bnb_ray.problem.encoding.axes import Axis, axis_of
from bnb_ray.problem.encoding.space import REAL
from bnb_ray.problem.statement import Variable, variable_columns


def conditions_of(variables: Mapping[str, Variable]) -> tuple[Condition, ...]:
    """The conditions, each after those of its controlling variable. InputError if one is wrong."""
    whens = {name: each.when for name, each in variables.items() if each.when}
    if not whens:
        return ()
    owners = {column: name for name, v in variables.items() for column in variable_columns(name, v)}
    places = {column: place for place, column in enumerate(owners)}
    for name, when in whens.items():
        for controller in when.keys() - owners.keys():
            raise InputError(f"variable {name!r}: when: {unknown('variable', controller, owners)}")
    graph = {name: [owners[controller] for controller in when] for name, when in whens.items()}
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = " depends on ".join(map(repr, reversed(error.args[1])))
        raise InputError(f"when is circular ({circle}): drop one of those conditions") from None
    axes = {name: axis_of(variables[name]) for name in set(itertools.chain(*graph.values()))}
    return tuple(
        Condition(
            np.array([places[column] for column in variable_columns(name, variables[name])]),
            places[controller],
            _positions(f"variable {name!r}: when", controller, axes[owners[controller]], values),
        )
        for name in order
        for controller, values in whens.get(name, {}).items()
    )


def _positions(place: str, controller: str, axis: Axis, given: Any) -> Floats:
    if axis.kind == REAL:
        raise InputError(
            f"{place} names {controller!r}, a Real, which hardly ever has one exact value: "
            "give that a step, or name a Choice, Catalogue, Integer or Binary"
        )
    values = [given]
    # A tuple may itself be an option.
    if isinstance(given, list | tuple | range | Set | np.ndarray) and np.isnan(
        axis.positions(values)[0][0]
    ):
        values = list(given)
    if not values:
        raise InputError(f"{place} has no value for {controller!r}: give {axis.wanted}")
    x = axis.positions(values)[0]
    if np.isnan(x).any():
        wrong = values[int(np.isnan(x).argmax())]
        raise InputError(f"{place} has {controller}={wrong!r:.60}: give {axis.wanted}")
    return np.unique(x)
