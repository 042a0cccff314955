"""Packing a problem into bytes for another process, and unpacking it there."""

import contextlib
import functools
import io
import marshal
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from bnb_ray.errors import InputError
from bnb_ray.execution.shipping.namesakes import make_findable
from bnb_ray.problem import user_modules
from bnb_ray.problem.problem import Problem

# These attributes tell a module's code where it lives.
_IDENTITY = ("__name__", "__package__", "__file__", "__path__")
# These attributes belong to the import system of this process, and are not sent.
_MACHINERY = ("__builtins__", "__loader__", "__spec__", "__path__")
_CACHED_FUNCTION = type(functools.cache(print))


def packed(problem: Problem) -> bytes:
    """Pack the `problem` with its code, the import path and the working folder.

    The user's modules are sent by value, in their present state, if they lie in the working folder
    or beside the script or the loaded file. If they hold something that cannot be pickled, such as
    a loaded library, the receiver imports them from the file system, as it does all other modules.
    """
    folders = [str(Path(entry).absolute()) for entry in sys.path if Path(entry).exists()]
    folders = [folder for folder in dict.fromkeys(folders) if not user_modules.is_installed(folder)]
    try:
        body = _pickled(problem, _travelling())
    except Exception:
        try:
            body = _pickled(problem, [])
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            raise InputError(
                f"the problem {problem.name!r} cannot be sent to other processes ({cause:.200}): "
                "create that object inside the model function, or run with workers=0"
            ) from None
    main = getattr(getattr(sys.modules.get("__main__"), "__spec__", None), "name", None)
    return pickle.dumps((str(Path.cwd()), folders, sys.argv, main, body))


def unpacked(data: bytes, *, as_script: bool = False) -> Problem:
    """Unpack a problem. This process takes over its import path and working folder.

    So a process that goes back to an earlier problem must unpack it again. With `as_script`, the
    process also takes over the sender's `__main__` and arguments, permanently.
    """
    working_folder, folders, arguments, main, body = pickle.loads(data)
    # A machine that does not share the sender's files can still run a model that needs none.
    with contextlib.suppress(OSError):
        os.chdir(working_folder)
    user_modules.import_from(folders)
    unpickler = pickle.Unpickler(io.BytesIO(body))
    if as_script:
        sys.argv[:] = arguments
    problem: Problem = unpickler.load()
    if as_script:
        make_findable(unpickler.load(), main)
    return problem


def _travelling() -> list[ModuleType]:
    """The user's modules that are sent by value: those nearby, and those no import can find.

    Libraries on PYTHONPATH and editable installs are imported instead, since that may set things
    up.
    """
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "."
    near = {Path.cwd(), Path(script).resolve().parent, *map(Path, user_modules.folders_in_use)}

    @functools.cache
    def importable_from(top: str) -> list[str]:
        specs = (finder.find_spec(top, None) for finder in sys.meta_path)
        return user_modules.found_in(next(filter(None, specs), None))

    names = set()
    for name, folder in user_modules.own_modules().items():
        if Path(folder) in near or folder not in importable_from(name.partition(".")[0]):
            names |= user_modules.with_parents(name)
    return [sys.modules[n] for n in names if getattr(sys.modules.get(n), "__name__", None) == n]


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for module in modules:
            if module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _pickled(problem: Problem, travelling: list[ModuleType]) -> bytes:
    """Pickle with cloudpickle, corrected where it would change what the user's code does.

    It gives a module and that module's functions separate globals, so that `sim.load = 5` would not
    reach `sim.run()`. It recurses for ever on modules that import each other. It looks cached
    functions up by name. And it hides the code's file from tracebacks, warnings and log records.
    """
    shells: dict[int, _Call] = {}
    named: dict[ModuleType, dict[str, Any]] = {}

    def shell(namespace: Mapping[str, Any]) -> _Call:
        identity = {key: namespace[key] for key in _IDENTITY if key in namespace}
        if "__path__" in identity:
            identity["__path__"] = list(identity["__path__"])
        return shells.setdefault(id(namespace), _Call(_empty_module, identity))

    def stays(module: ModuleType | None) -> bool:
        if module is None or module in travelling or module.__name__ == "__main__":
            return False
        return sys.modules.get(module.__name__) is module or not user_modules.home(vars(module))

    def reducer_override(pickler: Any, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, FunctionType | type | _CACHED_FUNCTION):
            home, name = sys.modules.get(thing.__module__), getattr(thing, "__qualname__", "")
            if home and not stays(home) and vars(home).get(name) is thing:
                named.setdefault(home, {})[name] = thing
        if isinstance(thing, ModuleType) and thing.__name__ != "__main__" and not stays(thing):
            state = {key: value for key, value in vars(thing).items() if key not in _MACHINERY}
            return _adopted, (shell(vars(thing)),), state
        if isinstance(thing, FunctionType):
            shared = _Call(vars, shell(thing.__globals__))
            pickler.globals_ref.setdefault(id(thing.__globals__), shared)
        if isinstance(thing, _CACHED_FUNCTION) and not stays(sys.modules.get(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return cloudpickle.Pickler.reducer_override(pickler, thing)

    file = io.BytesIO()
    pickler_class = type("Pickler", (cloudpickle.Pickler,), {"reducer_override": reducer_override})
    with _by_value(travelling):
        pickler = pickler_class(file)
        pickler.dump(problem)
        # This second pickle refers to the objects of the first.
        pickler.dump([(shell(vars(module)), things) for module, things in named.items()])
    return file.getvalue()


class _Call:
    """Unpickles as the result of a call. The call is made once, even with many references."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return self._call


def _empty_module(identity: dict[str, Any]) -> ModuleType:
    module = ModuleType(identity.get("__name__", ""))
    vars(module).update(identity)
    return module


def _adopted(module: ModuleType) -> ModuleType:
    if module.__name__ not in sys.modules:
        user_modules.adopt(module)
    return module


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
