"""Letting the standard `pickle` find shipped functions and classes by their names.

A model that has its own pool of processes sends them there by name. That name must lead to the very
object that was shipped.
"""

import importlib.machinery
import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any


def make_findable(modules: Iterable[tuple[ModuleType, dict[str, Any]]], main: str | None) -> None:
    """Make `import` find each shipped module, with the functions and classes that it holds.

    If the script was run with `-m`, `main` is its module's name. A pool that spawns its processes
    imports the script by that name, or else by its file.
    """
    finder = _Finder()
    for module, named in modules:
        vars(module).update(named)
        if module.__name__ == "__main__":
            module.__spec__ = importlib.machinery.ModuleSpec(main, None) if main else None
            sys.modules["__main__"] = sys.modules["__mp_main__"] = module
        elif module.__name__ not in sys.modules:
            finder.modules[module.__name__] = module
    sys.meta_path.insert(0, finder)


class _Finder:
    """Imports a module of which only a part was shipped, by running its file for the rest."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleType] = {}

    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if name not in self.modules:
            return None
        loader: Any = self
        return importlib.util.spec_from_loader(name, loader)

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> ModuleType:
        return self.modules.pop(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        shipped, file = dict(vars(module)), Path(getattr(module, "__file__", ""))
        try:
            if file.is_file():
                exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
        finally:
            vars(module).update({k: v for k, v in shipped.items() if k != "__doc__"})
