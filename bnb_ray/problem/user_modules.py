"""The user's own modules: where they come from, and keeping those of two problems apart."""

import importlib
import importlib.machinery
import itertools
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
# These are never the user's own modules: this package, and the running script under either name.
_NOT_OWN = ("bnb_ray", "__main__", "__mp_main__")

# What `import_from` last put on the path, and the modules adopted since.
folders_in_use: list[str] = []
_adopted: list[ModuleType] = []


def is_installed(path: str) -> bool:
    """Whether a file or folder belongs to Python or to an installed package."""
    return path.startswith(_STANDARD_LIBRARY) or "site-packages" in path or "dist-packages" in path


def home(namespace: Mapping[str, Any]) -> str | None:
    """The import folder of the module with these globals, or None if it is not the user's own."""
    name, file = namespace.get("__name__"), namespace.get("__file__")
    if not (isinstance(name, str) and isinstance(file, str) and file.endswith(".py")):
        return None
    if is_installed(file) or name.partition(".")[0] in _NOT_OWN:
        return None
    parents = Path(file).absolute().parents
    depth = name.count(".") + (Path(file).name == "__init__.py")
    return str(parents[min(depth, len(parents) - 1)])


def own_modules() -> dict[str, str]:
    """The `home` of each imported module that is the user's own, by the module's name."""
    homes = {
        # Read past `__getattribute__`, which would load a lazy module.
        name: home(object.__getattribute__(module, "__dict__"))
        for name, module in list(sys.modules.items())
        if issubclass(type(module), ModuleType) and name not in _NOT_OWN
    }
    return {name: folder for name, folder in homes.items() if folder is not None}


def with_parents(name: str) -> set[str]:
    """A module's name and those of its packages, which may be namespace packages with no `home`."""
    return set(itertools.accumulate(name.split("."), lambda parent, child: f"{parent}.{child}"))


def found_in(spec: importlib.machinery.ModuleSpec | None) -> list[str]:
    """The folders that hold the top-level module or package that a finder found."""
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""]
    return [str(Path(place).absolute().parent) for place in places]


def import_from(folders: Sequence[str]) -> None:
    """Put `folders` first on the import path, in place of those of the last call.

    Modules from the earlier folders are forgotten, and so are the user's modules that the new
    folders shadow. This lets two problems each have their own `materials.py`.
    """
    for folder in folders_in_use:
        if folder in sys.path:
            sys.path.remove(folder)
    gone = set(folders_in_use) - {str(Path(entry).absolute()) for entry in sys.path}
    for module in _adopted:
        if sys.modules.get(module.__name__) is module:
            del sys.modules[module.__name__]
    _adopted.clear()
    folders_in_use[:] = folders
    sys.path[:0] = folders
    importlib.invalidate_caches()

    stale = set()
    for name, folder in own_modules().items():
        top = name.partition(".")[0]
        offered = found_in(importlib.machinery.PathFinder.find_spec(top, folders))
        if folder in gone or (offered and folder not in offered):
            stale |= with_parents(name)
    for name in stale:
        sys.modules.pop(name, None)


def adopt(module: ModuleType) -> None:
    """Make `import` find `module`, until the next `import_from`."""
    sys.modules[module.__name__] = module
    _adopted.append(module)
