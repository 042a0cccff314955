"""What tells one problem from another, in a form that is the same in every process."""

import ast
import hashlib
import inspect
import json
import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import Variable
from bnb_ray.problem.variables import Choice, Integer, Real

# How far `model_hash` follows functions that call functions.
_DEEPEST_CALL = 4


def definition(problem: Problem) -> dict[str, Any]:
    """Its variables, objectives and constraints, ready for JSON."""

    def named(name: str, **fields: Any) -> dict[str, Any]:
        return {"name": name, "unit": problem.units.get(name), **fields}

    def finite(bound: float) -> float | None:
        return bound if math.isfinite(bound) else None

    return {
        "variables": [named(name, **_fields(v)) for name, v in problem.variables.items()],
        "objectives": [
            named(name, sense="max" if name in problem.maximize else "min")
            for name in problem.objectives
        ],
        "constraints": [
            named(name, lower=finite(lower), upper=finite(upper))
            for name, (lower, upper) in problem.constraints.items()
        ],
        "equality_tolerance": problem.equality_tolerance,
    }


def as_json(value: Any) -> str:
    """JSON with sorted keys. What JSON cannot hold becomes a list or a stable `repr`."""

    def plain(thing: Any) -> Any:
        return thing.tolist() if isinstance(thing, np.ndarray | np.generic) else stable_repr(thing)

    return json.dumps(value, default=plain, sort_keys=True, skipkeys=True)


def stable_repr(value: Any) -> str:
    """`repr`, without memory addresses."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def digest(parts: Iterable[str | bytes]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.encode() if isinstance(part, str) else part)
    return hashed.hexdigest()[:16]


def model_hash(problem: Problem) -> str:
    """A digest of the model's code, the functions beside it that it calls, and their constants.

    Comments and layout do not count. Lists, dicts and files that it reads are not seen, so an
    equal hash is a hint, not a proof.
    """
    return digest(_ingredients(problem.model, _DEEPEST_CALL, set()))


def _ingredients(value: Any, depth: int, seen: set[int]) -> Iterator[str | bytes]:
    if isinstance(value, int | float | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        yield value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, depth, seen)
    elif depth and id(value) not in seen and not inspect.ismodule(value):
        seen.add(id(value))
        if inspect.isfunction(value):
            yield _code(value)
            for used in _used_by(value):
                yield from _ingredients(used, depth - 1, seen)
        elif inspect.ismethod(value) or hasattr(value, "func"):
            parts = ("__func__", "func", "args")
            keywords = tuple(getattr(value, "keywords", {}).values())
            inner = (*(getattr(value, part, None) for part in parts), keywords)
            yield from _ingredients(inner, depth, seen)
        elif callable(value) and not inspect.isclass(value):
            yield from _ingredients(type(value).__call__, depth, seen)


def _code(function: Any) -> str:
    try:
        if function.__name__ != "<lambda>":
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    except (OSError, SyntaxError):
        pass
    code = function.__code__
    return str(code.co_code.hex()) + repr([c for c in code.co_consts if isinstance(c, int | float)])


def _used_by(function: Any) -> list[Any]:
    try:
        found = inspect.getclosurevars(function)
    except ValueError:  # A closure's cell is still empty.
        return []
    used = [value for _, value in sorted({**found.globals, **found.nonlocals}.items())]
    own = [
        v for v in used if not callable(v) or getattr(v, "__module__", "") == function.__module__
    ]
    return [*own, function.__defaults__]


def _fields(variable: Variable) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": type(variable).__name__.lower()}
    if isinstance(variable, Real | Integer):
        fields.update(lower=variable.lower, upper=variable.upper)
    elif isinstance(variable, Choice):
        fields.update(options=[stable_repr(option) for option in variable.options])
    elif isinstance(variable, Catalogue):
        cells = (repr((name, cells.tolist())) for name, cells in variable.columns.items())
        fields.update(rows=len(variable), digest=digest([variable.label, *cells]))
    return fields
