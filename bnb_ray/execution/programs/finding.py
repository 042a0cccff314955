"""Finding the programs that a problem's model runs, and the digests of their files."""

import copy
import functools
import gc
import inspect
import itertools
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

from bnb_ray.errors import InputError
from bnb_ray.problem import user_modules
from bnb_ray.problem.problem import Problem

# The search for programs follows references from the model to this depth, and follows at most this
# many from each object.
_DEEPEST, _WIDEST = 6, 100


def with_files(problem: Problem) -> Problem:
    """The `problem`, with a constant `file NAME` for each input file of its programs.

    The constant is the file's digest, and the programs read their files now. So a changed file
    makes a changed problem: a folder is not resumed with it, and earlier results are stale.
    """
    # If that module has not been imported, there is no program, and we need not import Jinja2.
    if (module := sys.modules.get(f"{__package__}.program")) is None:
        return problem
    models = (problem.model, problem.coarse)
    if problem.vectorized and any(isinstance(each, module.Program) for each in models):
        raise InputError("a Program evaluates one design at a time: drop vectorized=True")
    # A change to the coarse model's files makes no true result stale.
    for program in _within(problem.coarse, module.Program, _DEEPEST, {}):
        program._read_inputs()
    digests: dict[str, str] = {}
    for program in _within(problem.model, module.Program, _DEEPEST, {}):
        for name, digest in program._read_inputs().items():
            key = f"file {name}"
            digests[key] = digest if digests.get(key, digest) == digest else digests[key] + digest
    if not digests:
        return problem
    problem = copy.copy(problem)
    problem.constants = {**problem.constants, **digests}
    return problem


def _within(value: Any, kind: type, depth: int, seen: dict[int, Any]) -> Iterator[Any]:
    """The instances of `kind` that `value` refers to."""
    if depth and id(value) not in seen:
        seen[id(value)] = value
        if issubclass(type(value), kind):
            yield value
            return
        for part in _parts(value)[:_WIDEST]:
            yield from _within(part, kind, depth - 1, seen)


def _parts(value: Any) -> list[Any]:
    if type(value) in (list, tuple, dict):
        return list(value.values() if type(value) is dict else value)
    if inspect.isfunction(value):
        if user_modules.is_installed(value.__code__.co_filename) and not value.__closure__:
            return []
        names = _names(value.__code__)
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        members = [vars(m)[n] for m in used if inspect.ismodule(m) for n in names if n in vars(m)]
        cells = [gc.get_referents(cell) for cell in value.__closure__ or ()]
        return [*used, *members, *itertools.chain(*cells), value.__defaults__, value.__kwdefaults__]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismodule(value) or inspect.isclass(value):
        return []
    own = inspect.getattr_static(value, "__dict__", None) is not None
    return [*vars(value).values(), *vars(type(value)).values()] if own else []


def _names(code: CodeType) -> list[str]:
    """The global names and attributes that the `code` uses, also in its comprehensions."""
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *itertools.chain(*inner)]
