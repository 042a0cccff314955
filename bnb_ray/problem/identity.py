"""A problem's identity: what tells it from others, in a form that every process agrees on."""

import ast
import hashlib
import inspect
import json
import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from bnb_ray.problem.catalogue import Catalogue
from bnb_ray.problem.encoding.axes import axis_of
from bnb_ray.problem.encoding.conditions import conditions_of
from bnb_ray.problem.problem import Problem
from bnb_ray.problem.statement import Variable, output_columns, variable_columns
from bnb_ray.problem.texts import stable_repr
from bnb_ray.problem.variables import Choice, Integer, Real

# How far `model_hash` follows functions that call functions.
_DEEPEST_CALL = 4


def definition(problem: Problem) -> dict[str, Any]:
    """The problem's variables and outputs, as data for JSON.

    A vector has an item for each entry, whose key `of` names the vector. A feature that the problem
    does not use has no key, so that adding a feature to the library changes no stored run's
    identity.
    """

    def named(column: str, name: str, **fields: Any) -> dict[str, Any]:
        unit = problem.units.get(column, problem.units.get(name))
        return {"name": column, "unit": unit, **({"of": name} if column != name else {}), **fields}

    def finite(bound: float) -> float | None:
        return bound if math.isfinite(bound) else None

    variables = [
        named(column, name, **_fields(variable))
        for name, variable in problem.variables.items()
        for column in variable_columns(name, variable)
    ]
    for columns, controller, x in conditions_of(problem.variables):
        item = variables[controller]
        values = axis_of(problem.variables[item.get("of", item["name"])]).values(x).tolist()
        for column in columns:
            variables[column].setdefault("when", {})[item["name"]] = sorted(
                map(stable_repr, values)
            )
    limits = {name: tuple(map(finite, ends)) for name, ends in problem.constraints.items()}
    kept = [named(*each) for each in output_columns(problem, problem.keep).items()]
    return {
        "variables": variables,
        "objectives": [
            named(name, name, sense="max" if name in problem.maximize else "min")
            for name in problem.objectives
        ],
        "constraints": [
            named(column, name, lower=limits[name][0], upper=limits[name][1])
            for column, name in output_columns(problem, problem.constraints).items()
        ],
        "equality_tolerance": problem.equality_tolerance,
        **_used(kept=kept, noisy=problem.noisy, cheap=problem.cheap is not None),
        **_used(derived=problem.derived is not None),
    }


def stored_lengths(defined: str) -> dict[str, int]:
    """The lengths of the array outputs in a `definition`, given as JSON."""
    stored = json.loads(defined)
    return Counter(
        each["of"] for each in stored["constraints"] + stored.get("kept", []) if "of" in each
    )


def _used(**declarations: Any) -> dict[str, Any]:
    return {key: value for key, value in declarations.items() if value}


def as_json(value: Any) -> str:
    """JSON with sorted keys. What JSON cannot hold becomes a list or a stable `repr`."""

    def plain(thing: Any) -> Any:
        return thing.tolist() if isinstance(thing, np.ndarray | np.generic) else stable_repr(thing)

    return json.dumps(value, default=plain, sort_keys=True, skipkeys=True)


def digest(parts: Iterable[str | bytes]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.encode() if isinstance(part, str) else part)
    return hashed.hexdigest()[:16]


def model_hash(problem: Problem) -> str:
    """A digest of the model's code, the functions of its module that it calls, and their constants.

    Comments and layout do not count. It does not see the lists, dicts and files that the model
    reads, so an equal hash is only a hint that the model is the same.
    """
    functions = (problem.model, *filter(None, (problem.cheap, problem.derived)))
    return digest(_ingredients(functions, _DEEPEST_CALL, set()))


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
        fields.update(_used(log=variable.log, step=variable.step))
    elif isinstance(variable, Choice):
        fields.update(options=[stable_repr(option) for option in variable.options])
        fields.update(_used(ordered=variable.ordered))
    elif isinstance(variable, Catalogue):
        cells = (repr((name, cells.tolist())) for name, cells in variable.columns.items())
        fields.update(rows=len(variable), digest=digest([variable.label, *cells]))
    return fields
