"""An object's state as JSON-ready data and arrays, and back. Nothing is pickled.

An object takes part by naming its attributes in `saved`. They hold numbers, text, arrays, lists,
dicts with text keys, the dataclasses below, or further such objects.
"""

import dataclasses
from typing import Any

import numpy as np

from bnb_ray.search.allotment import Flight
from bnb_ray.search.archive import Summary
from bnb_ray.solvers.climbing import Climb
from bnb_ray.solvers.nsga2 import Evolve
from bnb_ray.solvers.polish import Polish
from bnb_ray.solvers.pymoo_nsga2 import PymooEvolve
from bnb_ray.solvers.solve import Designs
from bnb_ray.solvers.tracing import Trace

_RECORDS = {
    kind.__name__: kind
    for kind in (Summary, Flight, Designs, Evolve, PymooEvolve, Climb, Polish, Trace)
}
_KIND = "$kind"


def state_of(value: Any) -> Any:
    """The state of `value`. Its arrays are not copied."""
    if hasattr(value, "saved"):
        return {name: state_of(getattr(value, name)) for name in value.saved}
    if dataclasses.is_dataclass(value):
        return {_KIND: type(value).__name__, **state_of(vars(value))}
    if isinstance(value, dict):
        return {key: state_of(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [state_of(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def restore(target: Any, state: dict[str, Any]) -> None:
    """Put a `state_of` into a newly made object of the same class."""
    for name in target.saved:
        current = getattr(target, name)
        if hasattr(current, "saved"):
            restore(current, state[name])
        elif isinstance(current, dict) and any(hasattr(each, "saved") for each in current.values()):
            for key, member in current.items():
                restore(member, state[name][key])
        else:
            setattr(target, name, rebuilt(state[name]))


def rebuilt(state: Any) -> Any:
    """The plain value behind a `state_of`."""
    if isinstance(state, list):
        return [rebuilt(item) for item in state]
    if not isinstance(state, dict):
        return state
    values = {key: rebuilt(item) for key, item in state.items()}
    return _RECORDS[values.pop(_KIND)](**values) if _KIND in values else values
