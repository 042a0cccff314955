"""Turning what the user gives, an object or the place where one is defined, into a `Problem`."""

import contextlib
import copy
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType, ModuleType
from typing import Any

from bnb_ray.errors import InputError, unknown
from bnb_ray.problem import user_modules
from bnb_ray.problem.problem import Problem

_OURS = "bnb_ray."


def as_problem(given: object, integers: Iterable[int | str] = ()) -> Problem:
    """A `Problem` as it is, or a pymoo problem wrapped. `integers` is as in `from_pymoo`."""
    if _is_pymoo(type(given)):
        from bnb_ray.problem.pymoo.from_pymoo import problem_arguments

        return Problem(**problem_arguments(given, integers))
    if isinstance(given, Problem):
        if list(integers):
            raise InputError("integers is for pymoo problems: drop it, and use Integer variables")
        return given
    if isinstance(given, str):
        fix = f"for a built-in one, pass bnb_ray.problems.get({given!r})"
    elif isinstance(given, type):
        fix = f"pass an instance, {given.__name__}(...)"
    elif callable(given):
        fix = "wrap a model as Problem(model, variables={...}, minimize=[...])"
    else:
        fix = "pass a bnb_ray.Problem or a pymoo problem"
    shown = getattr(given, "__name__", None) or " ".join(repr(given).split())
    raise InputError(f"{shown:.60} is not a problem: {fix}")


def load_problem(
    source: str,
    arguments: Mapping[str, Any] = MappingProxyType({}),
    integers: Iterable[int | str] = (),
) -> Problem:
    """Load the problem at `file.py:name` or `module:name`.

    `name` is a `Problem` or a pymoo problem, or a class or function that makes one from the
    `arguments`. Those are added to the problem's `constants`. A file is run afresh, and can import
    the modules beside it as a script would, until the next problem is loaded. An error in the
    user's code becomes an InputError that gives its file and line.
    """
    place, _, name = str(source).strip().rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(
            f"problem.source={source!r}: give file.py:name or module:name, like joint.py:problem"
        )
    is_file = place.endswith(".py") or "/" in place or "\\" in place
    found: Any = _run_file(place) if is_file else _import(place)
    for part in name.split("."):
        if not hasattr(found, part):
            raise _missing(place, part, found)
        found = getattr(found, part)
    if _is_problem(type(found)) or not callable(found):
        if arguments:
            raise InputError(
                f"{source} takes no arguments, but got {', '.join(arguments)}: "
                "drop them, or name a function or class that makes the problem"
            )
    else:
        found = _made(source, found, arguments)
    if not _is_problem(type(found)):
        raise InputError(
            f"{source} gives {type(found).__name__}: "
            "name a bnb_ray.Problem or a pymoo problem, or a function that returns one"
        )
    # A factory may return the same object every time. It is copied, so as not to collect the
    # arguments of every call.
    problem = copy.copy(as_problem(found, integers))
    problem.constants = {**problem.constants, **arguments}
    return problem


def _is_pymoo(kind: type) -> bool:
    # There can be no pymoo problem before pymoo is imported, and importing it takes time.
    pymoo = sys.modules.get("pymoo.core.problem")
    return pymoo is not None and issubclass(kind, pymoo.Problem)


def _is_problem(kind: type) -> bool:
    return issubclass(kind, Problem) or _is_pymoo(kind)


def _run_file(place: str) -> ModuleType:
    file = Path(place).expanduser().resolve()
    if not file.is_file():
        raise InputError(f"problem.source: there is no file {file}; correct the path")
    # Inside a package, the file gets its full name, so that relative imports work too.
    root, name = file.parent, file.stem.replace(".", "_")
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, name = root.parent, f"{root.name}.{name}"
    user_modules.import_from(list(dict.fromkeys([str(file.parent), str(root)])))
    if name in sys.stdlib_module_names or (
        name in sys.modules and name not in user_modules.own_modules()
    ):
        name += "_"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None:
        raise InputError(f"problem.source: {place} is not a Python file; name a .py file")
    module = importlib.util.module_from_spec(spec)
    user_modules.adopt(module)
    with _users_code(place):
        # Compiled here, because cached bytecode misses an edit made within the same second.
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


def _import(name: str) -> ModuleType:
    user_modules.import_from([str(Path.cwd())])
    with _users_code(name):
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise InputError(
        f"problem.source: there is no module {name!r}; install it, or give a file as {name}.py:name"
    )


def _missing(place: str, name: str, holder: object) -> InputError:
    def is_candidate(value: object) -> bool:
        defined_here = getattr(value, "__module__", None) == getattr(holder, "__name__", "")
        return _is_problem(type(value)) or (callable(value) and defined_here)

    members = getattr(holder, "__dict__", {})
    known = [key for key, value in members.items() if is_candidate(value) and key[0] != "_"]
    if known:
        return InputError(f"{place}: {unknown('name', name, known)}")
    return InputError(
        f"{place} defines no {name!r}: define it at the top level, outside `if __name__ == ...`"
    )


def _made(source: str, factory: Any, arguments: Mapping[str, Any]) -> object:
    try:
        signature = inspect.signature(factory)
    except ValueError:
        signature = inspect.signature(lambda **_: None)
    try:
        signature.bind_partial(**arguments)
        signature.bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"{source}: {error} (it takes {', '.join(signature.parameters) or 'none'}): "
            "correct the problem's arguments, or name the Problem rather than its model"
        ) from None
    with _users_code(source):
        return factory(**copy.deepcopy(dict(arguments)))


@contextlib.contextmanager
def _users_code(place: str) -> Iterator[None]:
    """Turn an error in the user's code into a one-line InputError that names its file and line."""
    arguments = sys.argv
    # A file that parses its command line must not be given ours.
    sys.argv = [place]
    try:
        yield
    except (Exception, SystemExit) as error:
        for frame, line in traceback.walk_tb(error.__traceback__):
            file, module = frame.f_code.co_filename, str(frame.f_globals.get("__name__"))
            if not (user_modules.is_installed(file) or file[0] == "<" or module.startswith(_OURS)):
                place = f"{file}, line {line}"
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, SyntaxError) and error.filename:
            place = f"{error.filename}, line {error.lineno}"
            cause = f"{type(error).__name__}: {error.msg}"
        elif isinstance(error, SystemExit):
            cause = f"it exits ({error.code}); put that under `if __name__ == '__main__':`"
        where = "" if place.startswith(_OURS) else f"{place}: "
        raise InputError(where + " ".join(cause.split())) from error
    finally:
        sys.argv = arguments
