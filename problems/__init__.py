"""The built-in problems. Module NAME holds the factory NAME, whose keywords are its constants."""

import importlib as _importlib
import inspect as _inspect
import typing as _typing

from bnb_ray import errors as _errors

if _typing.TYPE_CHECKING:
    from bnb_ray.problem.problem import Problem

__all__ = ["get", "names"]

_OF_THE_PAPER = ("gear", "bearing", "coupling", "brake", "truss", "mela", "tong")
_TEST_INSTANCES = ("t6", "t9", "h1", "ti20", "t5")


def names() -> list[str]:
    """The names that `get` takes: the paper's seven in its order, then five test instances."""
    return [*_OF_THE_PAPER, *_TEST_INSTANCES]


def get(name: str, **constants: float) -> "Problem":
    """The built-in problem `name`, with `constants` in place of their defaults.

    Example:
        >>> get("coupling", min_torque=2000).constants["min_torque"]
        2000.0
    """
    if name not in names():
        raise _errors.unknown("problem", name, names())
    factory = getattr(_importlib.import_module(f".{name}", __name__), name)
    known = _inspect.signature(factory).parameters
    for key in constants:
        if not known:
            raise _errors.InputError(f"unknown {name} constant {key!r}: {name} has none; remove it")
        if key not in known:
            raise _errors.unknown(f"{name} constant", key, known)
    problem: Problem = factory(**constants)
    return problem
